package fairlease

import "github.com/prometheus/client_golang/prometheus"

// Collector returns this node's metrics, for a Prometheus registry. Counters
// are per node, so that they sum. docs/metrics.md lists them.
func (g *Gate) Collector() prometheus.Collector {
	gauge := func(name, help string, value func() float64) prometheus.Collector {
		return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}
	counter := func(name, help string, value func() uint64) prometheus.Collector {
		return prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	syncErrors, nodes := func() uint64 { return 0 }, func() int { return 1 }
	if g.shared != nil {
		syncErrors, nodes = g.shared.Errors, g.shared.Nodes
	}
	storeErrors := func() uint64 { return 0 }
	if g.records != nil {
		storeErrors = g.records.Errors
	}
	return collector{gate: g, parts: []prometheus.Collector{
		g.recorder.Local,
		g.backends,
		g.syncSeconds,
		g.queueSeconds,
		gauge("fairlease_degraded", "1 while Redis, or a shard of it, is unreachable from this node.", func() float64 {
			if g.Degraded() {
				return 1
			}
			return 0
		}),
		counter("fairlease_sync_errors_total", "Calls to Redis that failed.", syncErrors),
		counter("fairlease_policy_store_errors_total", "Reads of stored policy that failed.", storeErrors),
		gauge("fairlease_nodes", "Live nodes, as this node last heard.", func() float64 { return float64(nodes()) }),
		gauge("fairlease_tracked_keys", "Pairs of tenant and meter in this node's table.",
			func() float64 { return float64(g.table.keys.Load()) }),
		counter("fairlease_table_full_total", "Requests refused because their key found no room.", g.table.refused.Load),
		counter("fairlease_usage_dropped_total", "Counts left out of the cluster's totals, because too many waited for Redis.", g.recorder.Dropped),
	}}
}

func newHistograms() (syncs, queueWaits prometheus.Histogram) {
	syncs = prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "fairlease_sync_duration_seconds",
		Help:    "Time from when leases were due to when they were renewed.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 2, 12),
	})
	queueWaits = prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "fairlease_queue_wait_seconds",
		Help:    "Waits of the permits that were queued before they were granted.",
		Buckets: prometheus.ExponentialBuckets(0.001, 2, 17),
	})
	return syncs, queueWaits
}

type collector struct {
	gate  *Gate
	parts []prometheus.Collector
}

func (c collector) Describe(ch chan<- *prometheus.Desc) {
	for _, part := range c.parts {
		part.Describe(ch)
	}
}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	c.gate.flush()
	for _, part := range c.parts {
		part.Collect(ch)
	}
}
