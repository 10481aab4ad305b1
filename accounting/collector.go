package accounting

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// counter is one family of series by tenant and meter.
type counter struct {
	desc   *prometheus.Desc
	value  func(Counts) int64
	sparse bool // left out while zero
}

func newCounter(name, help string, sparse bool, value func(Counts) int64) counter {
	return counter{prometheus.NewDesc(name, help, []string{"tenant_id", "meter"}, nil), value, sparse}
}

var counters = []counter{
	newCounter("fairlease_admitted_units_total", "Units that this node admitted.",
		false, func(c Counts) int64 { return c.AdmittedUnits }),
	newCounter("fairlease_shed_units_total", "Units that this node refused.",
		false, func(c Counts) int64 { return c.ShedUnits }),
	newCounter("fairlease_shadow_shed_units_total", "Units that this node admitted and a shadow limit would have refused.",
		true, func(c Counts) int64 { return c.ShadowShedUnits }),
}

var (
	allowedDesc  = tenantDesc("fairlease_queries_allowed_total", "Permits that this node granted.")
	rejectedDesc = tenantDesc("fairlease_queries_rejected_total", "Permits that this node refused.")
	inFlightDesc = tenantDesc("fairlease_queries_in_flight", "Permits that this node granted and that have not ended.")
)

func tenantDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"tenant_id"}, nil)
}

// Describe implements prometheus.Collector.
func (b *Book) Describe(ch chan<- *prometheus.Desc) {
	for _, c := range counters {
		ch <- c.desc
	}
	ch <- allowedDesc
	ch <- rejectedDesc
	ch <- inFlightDesc
}

// Collect implements prometheus.Collector.
func (b *Book) Collect(ch chan<- prometheus.Metric) {
	for _, a := range b.scrape() {
		if p := a.permits; p != (Permits{}) {
			rejected := p.RejectedConcurrency + p.RejectedBudget + p.RejectedOther
			ch <- prometheus.MustNewConstMetric(allowedDesc, prometheus.CounterValue, float64(p.Allowed), a.tenant)
			ch <- prometheus.MustNewConstMetric(rejectedDesc, prometheus.CounterValue, float64(rejected), a.tenant)
			ch <- prometheus.MustNewConstMetric(inFlightDesc, prometheus.GaugeValue, float64(p.InFlight), a.tenant)
		}
		for _, m := range a.meters {
			for _, c := range counters {
				if n := c.value(m.counts); n > 0 || !c.sparse {
					ch <- prometheus.MustNewConstMetric(c.desc, prometheus.CounterValue, float64(n), a.tenant, m.meter)
				}
			}
		}
	}
}

// shown is a copy of a series, so that a slow scrape holds no lock.
type shown struct {
	tenant string
	sums
}

func (b *Book) scrape() []shown {
	now := time.Since(b.start)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.roster.settle(now)
	all := append(make([]shown, 0, len(b.roster.named)+1), shown{otherTenants, b.roster.other.sums})
	for _, s := range b.roster.named {
		all = append(all, shown{s.account.tenant, s.sums})
	}
	for i := range all {
		all[i].meters = slices.Clone(all[i].meters)
	}
	return all
}
