package daemon

import (
	"context"
	"log/slog"
	"net"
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

// httpServer is a [server] for HTTP.
type httpServer struct{ *http.Server }

func (n *Node) newHTTPServer(handler http.Handler) httpServer {
	return httpServer{&http.Server{
		TLSConfig:         n.tls.Clone(), // net/http writes to it
		Handler:           handler,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(n.logger.Handler(), slog.LevelWarn),
	}}
}

func (s httpServer) Serve(l net.Listener) error {
	if s.TLSConfig != nil {
		return s.ServeTLS(l, "", "")
	}
	return s.Server.Serve(l)
}

func (s httpServer) Drain(ctx context.Context) error {
	err := s.Shutdown(ctx)
	if err != nil {
		_ = s.Close()
	}
	return err
}
