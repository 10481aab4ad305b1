// Package daemon runs one node: a gate, the listeners in front of it, and an
// orderly stop. It has no global state, so several nodes fit in one process.
package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/api"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/daemon/drift"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/proxy/envoy"
	"github.com/fairlease/fairlease/internal/proxy/gateway"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// With a DrainDelay of a second, a stop fits in the ten seconds that Docker
// allows before it kills.
const (
	// drainTimeout is how long requests in flight get to finish.
	drainTimeout = 5 * time.Second
	// reportTimeout is how long Redis gets to take the last usage and the leases.
	reportTimeout = 3 * time.Second
)

// Node is a daemon that holds its ports. [Node.Run] serves them and releases them.
type Node struct {
	gate      *fairlease.Gate
	store     *sqlstore.Store
	ledger    *ledger.Ledger
	watch     *capacity.Watch
	auth      *auth.Authenticator
	throttles *throttleTrail
	drift     *drift.Detector
	layers    atomic.Pointer[policyview.Layers]
	watchers  map[string]*reload.Watcher // by the name that status and metrics show
	logger    *slog.Logger
	caughtUp  bool // with the store, once

	gateway *gateway.Gateway // nil if it is off
	envoy   *envoy.Service   // nil if it is off

	api          *port
	ports        []*port // api among them
	trustNetwork bool
	tls          *tls.Config // nil for plain text

	drainDelay time.Duration
	draining   atomic.Bool
	endWaits   context.CancelFunc
}

// New binds the node's ports and opens its gate. It does not wait for Redis, and
// only briefly for a database server.
func New(cfg Config) (*Node, error) {
	gate, usage, err := openGate(cfg)
	if err != nil {
		return nil, err
	}
	logger := cmp.Or(cfg.Gate.Logger, slog.Default())
	n := &Node{
		gate:         gate,
		store:        cfg.Store,
		ledger:       usage,
		auth:         auth.New(auth.Config{AdminToken: cfg.AdminToken, Store: cfg.Store, Memory: cfg.TokenMemory, OIDC: cfg.OIDC, Logger: logger}),
		drift:        &drift.Detector{Nodes: control.Of(gate).Nodes, StoreID: cfg.Store.ID, Logger: logger},
		watchers:     map[string]*reload.Watcher{},
		logger:       logger,
		trustNetwork: cfg.TrustNetwork,
		drainDelay:   cfg.DrainDelay,
	}
	n.throttles = newThrottleTrail(n.store.Append, logger)
	control.Of(gate).OnThrottle(n.throttles.note)
	if err := n.prepare(cfg); err != nil {
		for _, p := range n.ports {
			err = errors.Join(err, p.listener.Close())
		}
		n.closeServices()
		return nil, err
	}
	return n, nil
}

func (n *Node) prepare(cfg Config) error {
	n.layers.Store(&cfg.Policy)
	n.auth.Declare(cfg.Policy.File.Tokens)
	var err error
	if n.tls, err = n.watchCertificate("tls", cfg.TLSCertFile, cfg.TLSKeyFile); err != nil {
		return err
	}
	if n.api, err = n.bind("--listen", cfg.Listen); err != nil {
		return err
	}
	if err := errors.Join(n.openGateway(cfg), n.openEnvoy(cfg.Envoy), n.openPostgres(cfg.Postgres), n.openWatch(cfg)); err != nil {
		return err
	}
	if err := errors.Join(n.watchPolicy(cfg.PolicyFile), n.catchUp(cfg.Embedded)); err != nil {
		return err
	}
	n.restoreCounts(cfg.Gate.Redis == nil)
	serving, endWaits := context.WithCancel(context.Background())
	n.endWaits = endWaits
	b := backend.Backend{
		Gate:         n.gate,
		Store:        n.store,
		Ledger:       n.ledger,
		Watch:        n.watch,
		Settings:     cfg.Settings,
		RedisLink:    cfg.RedisLink,
		Drift:        n.drift,
		TenantHeader: cfg.TenantHeader,
		Logger:       n.logger,
		Version:      cfg.Version,
		Auth:         n.auth,
		Network:      n.api.network,
		ReadOnly:     cfg.ReadOnly,
		Layers:       func() policyview.Layers { return *n.layers.Load() },
		Reloads:      n.reloads,
		Metrics:      n.metricsHandler(),
		Draining:     n.draining.Load,
		Serving:      serving,
	}
	if n.envoy != nil {
		b.Envoy = n.envoy
	}
	n.api.server = n.newHTTPServer(api.New(b))
	return nil
}

// Addr returns the host:port that the API is bound to.
func (n *Node) Addr() string { return n.api.listener.Addr().String() }

// Run serves until ctx ends, and then stops within a bounded time whatever
// clients and Redis do. It returns an error only if a listener failed, or the
// database turned out to be from a newer release.
func (n *Node) Run(ctx context.Context) error {
	failed := make(chan error, len(n.ports)+1) // one for each sender
	for _, p := range n.ports {
		n.announce(p)
		go func() { failed <- fmt.Errorf("serve on %s: %w", p.listener.Addr(), p.server.Serve(p.listener)) }()
	}

	var tasks sync.WaitGroup
	running, stopTasks := context.WithCancel(context.WithoutCancel(ctx))
	tasks.Go(func() { n.watch.Run(running) })
	tasks.Go(func() { n.drift.Run(running) })
	tasks.Go(func() { n.throttles.run(running) })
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
		if n.envoy != nil {
			n.envoy.Drain()
		}
		n.logger.Info("draining")
		time.Sleep(n.drainDelay)
	}
	n.endWaits()
	n.drain()
	stopTasks()
	tasks.Wait()
	n.closeServices()
	n.logger.Info("stopped")
	return err
}

// closeServices closes each service before the one that it writes its usage to.
func (n *Node) closeServices() {
	if n.gateway != nil {
		n.gateway.Close()
	}
	if n.envoy != nil {
		n.envoy.Close()
	}
	n.closeGate()
	n.closeLedger()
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
