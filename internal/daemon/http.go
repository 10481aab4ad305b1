package daemon

import (
	"crypto/tls"
	"log/slog"
	"net/http"
	"time"
)

const (
	// These free the connection of a client that has stalled. They leave time
	// for the largest body on a slow link, and for the longest wait on Redis. A
	// handler that waits for a permit moves its own write deadline.
	readHeaderTimeout = 5 * time.Second
	readTimeout       = 15 * time.Second
	writeTimeout      = 30 * time.Second

	// idleTimeout outlasts that of common clients and load balancers, so that
	// they close a connection first and never send into one that is closing.
	idleTimeout = 2 * time.Minute

	// maxHeaderBytes has room for a large JWT and the headers that proxies add.
	maxHeaderBytes = 32 << 10
)

func newHTTPServer(logger *slog.Logger, handler http.Handler, tlsConfig *tls.Config) *http.Server {
	return &http.Server{
		TLSConfig:         tlsConfig,
		Handler:           handler,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}
