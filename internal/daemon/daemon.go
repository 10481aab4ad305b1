// Package daemon runs one node: a gate, the listener in front of it, and an
// orderly stop. It has no global state, so several nodes fit in one process.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/api"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/httpwire"
)

// With a DrainDelay of a second, a stop fits in the ten seconds that Docker
// allows before it kills.
const (
	// drainTimeout is how long requests in flight get to finish.
	drainTimeout = 5 * time.Second
	// reportTimeout is how long Redis gets to take the last usage and the leases.
	reportTimeout = 3 * time.Second
)

// Config configures a node.
type Config struct {
	// Listen is a host:port. Port 0 takes a free one.
	Listen string
	// TrustNetwork opens /v1/ on a listener that is not on loopback.
	TrustNetwork bool
	// TenantHeader is required.
	TenantHeader httpwire.TenantHeader
	// DrainDelay is how long a stopping node keeps serving while /readyz fails.
	DrainDelay time.Duration
	// Gate's Logger is the node's too. Its Redis client is the caller's to close.
	Gate fairlease.Config
}

// Node is a daemon that holds its port. [Node.Run] serves it and releases it.
type Node struct {
	gate       *fairlease.Gate
	listener   net.Listener
	server     *http.Server
	logger     *slog.Logger
	trusted    bool
	drainDelay time.Duration
	draining   atomic.Bool
}

// New binds the node's port and opens its gate. It does not wait for Redis.
func New(cfg Config) (*Node, error) {
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	gate, err := fairlease.New(cfg.Gate)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	n := &Node{
		gate:       gate,
		listener:   listener,
		logger:     cmp.Or(cfg.Gate.Logger, slog.Default()),
		trusted:    cfg.TrustNetwork || isLoopback(listener.Addr()),
		drainDelay: cfg.DrainDelay,
	}
	n.server = newHTTPServer(n.logger, api.New(backend.Backend{
		Gate:         gate,
		TenantHeader: cfg.TenantHeader,
		Metrics:      newMetricsHandler(n.logger, gate),
		Trusted:      n.trusted,
		Draining:     n.draining.Load,
	}))
	return n, nil
}

// isLoopback judges the address that was bound, since a name may mean any.
func isLoopback(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}

// Addr returns the host:port that the node is bound to.
func (n *Node) Addr() string { return n.listener.Addr().String() }

// Run serves until ctx ends, and then stops within a bounded time whatever
// clients and Redis do. It returns an error only if the listener failed.
func (n *Node) Run(ctx context.Context) error {
	n.logger.Info("listening", "addr", n.Addr())
	if !n.trusted {
		n.logger.Warn("the listener is not on loopback, so /v1/ answers 401; --trust-network opens it")
	}
	served := make(chan error, 1)
	go func() { served <- n.server.Serve(n.listener) }()

	var err error
	select {
	case err = <-served:
		err = fmt.Errorf("serve on %s: %w", n.Addr(), err)
	case <-ctx.Done():
		n.draining.Store(true)
		n.logger.Info("draining")
		time.Sleep(n.drainDelay)
	}
	n.drain()
	n.closeGate()
	n.logger.Info("stopped")
	return err
}

func (n *Node) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if err := n.server.Shutdown(ctx); err != nil {
		n.logger.Warn("closing connections whose requests did not finish", "waited", drainTimeout.String())
		_ = n.server.Close()
	}
}

// closeGate logs a failure rather than return it: leases expire by themselves,
// and a supervisor should not take a Redis outage for a crash.
func (n *Node) closeGate() {
	closed := make(chan error, 1)
	go func() { closed <- n.gate.Close() }()
	var err error
	select {
	case err = <-closed:
	case <-time.After(reportTimeout):
		err = fmt.Errorf("no answer in %v", reportTimeout)
	}
	if err != nil {
		n.logger.Warn("could not report the last usage to redis", "error", err)
	}
}
