package capacity

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// otherTenants is the tenant_id that stands for all tenants without series.
const otherTenants = "_other"

var (
	usedDesc      = gaugeDesc("fairlease_capacity_used", "Use at the last sample, over all nodes.")
	targetDesc    = gaugeDesc("fairlease_capacity_target", "What use is measured against; 0 is no target.")
	ratioDesc     = gaugeDesc("fairlease_capacity_ratio", "Use over target. For _other, the highest.")
	crossingsDesc = gaugeDesc("fairlease_capacity_crossings_total", "Crossings of the threshold that this node recorded.")
	outlierDesc   = gaugeDesc("fairlease_capacity_ingest_outlier", "1 while ingest is over four times the average.")
	failuresDesc  = prometheus.NewDesc("fairlease_capacity_crossing_record_failures_total",
		"Attempts to write a crossing to the audit trail that failed.", nil, nil)
)

func gaugeDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"tenant_id", "dimension"}, nil)
}

// crossingCounts counts crossings, under their own names for the first tenants.
type crossingCounts struct {
	failures  atomic.Uint64
	maxSeries int

	mu     sync.Mutex
	named  map[string]bool
	counts map[sqlstore.Gauge]uint64
}

func (c *crossingCounts) init(maxSeries int) {
	c.maxSeries, c.named, c.counts = maxSeries, map[string]bool{}, map[sqlstore.Gauge]uint64{}
}

func (c *crossingCounts) add(gauges []sqlstore.Gauge) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, g := range gauges {
		if len(c.named) < c.maxSeries {
			c.named[g.Tenant] = true
		} else if !c.named[g.Tenant] {
			g.Tenant = otherTenants
		}
		c.counts[g]++
	}
}

// Describe implements prometheus.Collector.
func (w *Watch) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{usedDesc, targetDesc, ratioDesc, crossingsDesc, outlierDesc, failuresDesc} {
		ch <- desc
	}
}

// Collect implements prometheus.Collector. The tenants nearest their targets get
// series of their own.
func (w *Watch) Collect(ch chan<- prometheus.Metric) {
	ch <- prometheus.MustNewConstMetric(failuresDesc, prometheus.CounterValue, float64(w.metrics.failures.Load()))
	w.metrics.mu.Lock()
	counts := maps.Clone(w.metrics.counts)
	w.metrics.mu.Unlock()
	for g, n := range counts {
		ch <- prometheus.MustNewConstMetric(crossingsDesc, prometheus.CounterValue, float64(n), g.Tenant, g.Dimension)
	}

	s := w.Snapshot()
	if s == nil {
		return
	}
	rest := map[string]Reading{}
	for i, t := range s.Tenants {
		for _, r := range t.Dimensions {
			if i < w.cfg.MaxTenantSeries && t.ID != otherTenants {
				collectReading(ch, t.ID, r)
				continue
			}
			sum := rest[r.Dimension]
			r.Used, r.Target, r.Ratio, r.Outlier = r.Used+sum.Used, r.Target+sum.Target, max(r.Ratio, sum.Ratio), r.Outlier || sum.Outlier
			rest[r.Dimension] = r
		}
	}
	for _, r := range rest {
		collectReading(ch, otherTenants, r)
	}
}

func collectReading(ch chan<- prometheus.Metric, tenant string, r Reading) {
	gauge := func(desc *prometheus.Desc, value float64) {
		ch <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, tenant, r.Dimension)
	}
	gauge(usedDesc, r.Used)
	gauge(targetDesc, r.Target)
	if r.Target > 0 {
		gauge(ratioDesc, r.Ratio)
	}
	if r.Outlier {
		gauge(outlierDesc, 1)
	}
}
