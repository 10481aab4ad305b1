package daemon

import (
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (n *Node) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		n.gate.Collector(),
		n.ledger.Collector(),
		n.watch,
		n.throttles.lost,
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		indicator("fairlease_store_drift", "1 while live nodes use different databases.", nil, n.drift.Drifting),
	)
	for name, w := range n.watchers {
		labels := prometheus.Labels{"config": name}
		registry.MustRegister(
			indicator("fairlease_reload_failing", "1 while what is on disk cannot be loaded.", labels,
				func() bool { return w.Status().Error != "" }),
			prometheus.NewCounterFunc(
				prometheus.CounterOpts{Name: "fairlease_reload_failures_total", Help: "Reloads that were refused.", ConstLabels: labels},
				func() float64 { return float64(w.Status().Failures) }),
		)
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog:      slog.NewLogLogger(n.logger.Handler(), slog.LevelWarn),
		ErrorHandling: promhttp.ContinueOnError,
	})
}

func indicator(name, help string, labels prometheus.Labels, set func() bool) prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 {
		if set() {
			return 1
		}
		return 0
	})
}
