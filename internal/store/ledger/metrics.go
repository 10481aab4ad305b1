package ledger

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Collector returns the ledger's metrics, which docs/metrics.md lists.
func (l *Ledger) Collector() prometheus.Collector {
	counter := func(name, help string, n *atomic.Uint64) prometheus.Collector {
		return prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(n.Load()) })
	}
	parts := []prometheus.Collector{
		counter("fairlease_ledger_booked_records_total", "Records that this node has booked.", &l.recorded),
		counter("fairlease_ledger_folded_records_total", "Records that lost their detail to a flood, a slow database or a full spool.", &l.folded),
		counter("fairlease_ledger_dropped_records_total", "Records that are lost, because not even their totals had room.", &l.dropped),
		counter("fairlease_ledger_damaged_batches_total", "Files of the spool that could not be understood.", &l.damaged),
		counter("fairlease_ledger_spool_errors_total", "Reads and writes of the spool that failed.", &l.diskErrors),
		counter("fairlease_ledger_store_errors_total", "Writes of usage to the database that failed.", &l.storeErrors),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "fairlease_ledger_spool_bytes", Help: "Usage that waits to be booked."}, func() float64 {
			_, bytes := l.backlog()
			return float64(bytes)
		}),
	}
	return prometheus.CollectorFunc(func(ch chan<- prometheus.Metric) {
		for _, part := range parts {
			part.Collect(ch)
		}
	})
}
