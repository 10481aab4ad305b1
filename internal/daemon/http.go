package daemon

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fairlease/fairlease"
)

const (
	// These free the connection of a client that has stalled. They leave time
	// for the largest body on a slow link, and for the longest wait on Redis.
	readHeaderTimeout = 5 * time.Second
	readTimeout       = 15 * time.Second
	writeTimeout      = 30 * time.Second

	// idleTimeout outlasts that of common clients and load balancers, so that
	// they close a connection first and never send into one that is closing.
	idleTimeout = 2 * time.Minute

	// maxHeaderBytes has room for a large JWT and the headers that proxies add.
	maxHeaderBytes = 32 << 10
)

func newHTTPServer(logger *slog.Logger, handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}

func newMetricsHandler(logger *slog.Logger, gate *fairlease.Gate) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		gate.Collector(),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog:      slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		ErrorHandling: promhttp.ContinueOnError,
	})
}
