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
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/api"
	"github.com/fairlease/fairlease/internal/auth"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/control"
	"github.com/fairlease/fairlease/internal/drift"
	"github.com/fairlease/fairlease/internal/policyview"
	"github.com/fairlease/fairlease/internal/reload"
	"github.com/fairlease/fairlease/internal/sqlstore"
)

// With a DrainDelay of a second, a stop fits in the ten seconds that Docker
// allows before it kills.
const (
	// drainTimeout is how long requests in flight get to finish.
	drainTimeout = 5 * time.Second
	// reportTimeout is how long Redis gets to take the last usage and the leases.
	reportTimeout = 3 * time.Second
)

// Node is a daemon that holds its port. [Node.Run] serves it and releases it.
type Node struct {
	gate     *fairlease.Gate
	store    *sqlstore.Store
	auth     *auth.Authenticator
	drift    *drift.Detector
	layers   atomic.Pointer[policyview.Layers]
	watchers map[string]*reload.Watcher // by the name that status and metrics show
	logger   *slog.Logger
	caughtUp bool // with the store, once

	listener   net.Listener
	server     *http.Server
	network    auth.Network
	drainDelay time.Duration
	draining   atomic.Bool
	endWaits   context.CancelFunc
}

// New binds the node's port and opens its gate. It does not wait for Redis, and
// only briefly for a database server.
func New(cfg Config) (*Node, error) {
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	cfg.Gate.Defaults, cfg.Gate.Tenants = cfg.Policy.Defaults(), cfg.Policy.File.Tenants
	cfg.Gate.Capacity, cfg.Gate.Store = cfg.Policy.File.Capacity, cfg.Store
	gate, err := fairlease.New(cfg.Gate)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	logger := cmp.Or(cfg.Gate.Logger, slog.Default())
	n := &Node{
		gate:       gate,
		store:      cfg.Store,
		auth:       auth.New(auth.Config{AdminToken: cfg.AdminToken, Store: cfg.Store, OIDC: cfg.OIDC, Logger: logger}),
		drift:      &drift.Detector{Nodes: control.Of(gate).Nodes, StoreID: cfg.Store.ID, Logger: logger},
		watchers:   map[string]*reload.Watcher{},
		logger:     logger,
		listener:   listener,
		drainDelay: cfg.DrainDelay,
	}
	if err := n.prepare(cfg); err != nil {
		n.closeGate()
		return nil, errors.Join(err, listener.Close())
	}
	return n, nil
}

func (n *Node) prepare(cfg Config) error {
	n.layers.Store(&cfg.Policy)
	n.auth.Declare(cfg.Policy.File.Tokens)
	tlsConfig, err := n.watchCertificate(cfg.TLSCertFile, cfg.TLSKeyFile)
	if err := errors.Join(err, n.watchPolicy(cfg.PolicyFile), n.catchUp(cfg.Embedded)); err != nil {
		return err
	}
	if cfg.TrustNetwork {
		n.network = auth.Trusted
	} else if isLoopback(n.listener.Addr()) {
		n.network = auth.Loopback
	}
	serving, endWaits := context.WithCancel(context.Background())
	n.endWaits = endWaits
	n.server = newHTTPServer(n.logger, api.New(backend.Backend{
		Gate:         n.gate,
		Store:        n.store,
		Drift:        n.drift,
		TenantHeader: cfg.TenantHeader,
		Logger:       n.logger,
		Version:      cfg.Version,
		Auth:         n.auth,
		Network:      n.network,
		ReadOnly:     cfg.ReadOnly,
		Layers:       func() policyview.Layers { return *n.layers.Load() },
		Reloads:      n.reloads,
		Metrics:      n.metricsHandler(),
		Draining:     n.draining.Load,
		Serving:      serving,
	}), tlsConfig)
	return nil
}

// isLoopback judges the address that was bound, since a name may mean any.
func isLoopback(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}

// Addr returns the host:port that the node is bound to.
func (n *Node) Addr() string { return n.listener.Addr().String() }

// Run serves until ctx ends, and then stops within a bounded time whatever
// clients and Redis do. It returns an error only if the listener failed, or the
// database turned out to be from a newer release.
func (n *Node) Run(ctx context.Context) error {
	n.logger.Info("listening", "addr", n.Addr(), "tls", n.server.TLSConfig != nil)
	if n.network == auth.Untrusted {
		n.logger.Info("the listener is not on loopback, so /v1/ needs a token; --trust-network opens it")
	}
	failed := make(chan error, 2) // one for each sender
	go func() { failed <- fmt.Errorf("serve on %s: %w", n.Addr(), n.serve()) }()

	var tasks sync.WaitGroup
	running, stopTasks := context.WithCancel(context.WithoutCancel(ctx))
	defer tasks.Wait()
	defer stopTasks()
	tasks.Go(func() { n.drift.Run(running) })
	for _, w := range n.watchers {
		tasks.Go(func() { w.Run(running) })
	}
	tasks.Go(func() {
		if err := n.followStore(running); err != nil {
			failed <- err
		}
	})

	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
		n.draining.Store(true)
		n.logger.Info("draining")
		time.Sleep(n.drainDelay)
	}
	n.endWaits()
	n.drain()
	stopTasks()
	n.closeGate()
	n.logger.Info("stopped")
	return err
}

func (n *Node) serve() error {
	if n.server.TLSConfig != nil {
		return n.server.ServeTLS(n.listener, "", "")
	}
	return n.server.Serve(n.listener)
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
