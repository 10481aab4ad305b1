// Package backends holds a node's adaptive limiters: one for each instance behind an
// adaptive surface.
package backends

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxBackends bounds the limiters, each of which has a goroutine and metrics.
	// Further names share the limiter of their surface's unnamed backend.
	maxBackends = 256

	// backendLife is how long an unused backend is kept: the longest window.
	backendLife = 5 * time.Minute
)

type key struct{ surface, name string }

// backend is one instance behind a surface.
type backend struct {
	*adaptive.Limiter
	usedAt time.Time // guarded by the lock of the set
}

// Set holds the limiters, and is a prometheus.Collector for them. It is safe for
// concurrent use.
type Set struct {
	logger    *slog.Logger
	throttles *prometheus.CounterVec

	mu        sync.Mutex
	closed    bool
	configs   map[string]adaptive.Config // by surface
	all       map[key]*backend
	listeners []func(surface, backend string, e adaptive.Event)
}

// New returns a set in which no surface is adaptive.
func New(logger *slog.Logger) *Set {
	return &Set{logger: logger, all: map[key]*backend{}, throttles: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fairlease_adaptive_throttles_total",
		Help: "Automatic throttles that were started.",
	}, []string{"surface", "reason"})}
}

// Limiter returns a backend's limiter, or nil if its surface is not adaptive.
func (set *Set) Limiter(surface, name string) *adaptive.Limiter {
	k := key{surface, name}
	set.mu.Lock()
	defer set.mu.Unlock()
	cfg, on := set.configs[k.surface]
	if !on {
		return nil
	}
	if len(set.all) >= maxBackends && set.all[k] == nil {
		k.name = ""
	}
	b := set.all[k]
	if b == nil {
		limiter, err := adaptive.New(cfg, func(e adaptive.Event) { set.announce(k, e) })
		if err != nil {
			return nil // only a store that does not validate its capacity gets here
		}
		b = &backend{Limiter: limiter}
		set.all[k] = b
	}
	b.usedAt = time.Now()
	return b.Limiter
}

// Configure applies the settings. The waiters of a surface that is left out go ahead.
func (set *Set) Configure(surfaces map[string]policy.Adaptive, maxQueue int) {
	configs := make(map[string]adaptive.Config, len(surfaces))
	for surface, a := range surfaces {
		configs[surface] = adaptive.Config{Floor: a.Floor, Ceiling: a.Ceiling, Window: a.Window, DryRun: a.DryRun, MaxQueue: maxQueue}
	}
	set.mu.Lock()
	if !set.closed {
		set.configs = configs
	}
	set.mu.Unlock()
	set.drop(func(k key, b *backend) bool {
		cfg, on := set.configs[k.surface]
		return !on || b.SetConfig(cfg) != nil
	})
}

// Close ends every limiter for good.
func (set *Set) Close() {
	set.mu.Lock()
	set.closed, set.configs = true, nil
	set.mu.Unlock()
	set.drop(func(key, *backend) bool { return true })
}

// DropIdle ends the limiters that have been unused for five minutes.
func (set *Set) DropIdle() {
	set.drop(func(_ key, b *backend) bool {
		if time.Since(b.usedAt) < backendLife {
			return false
		}
		s := b.Snapshot()
		return s.InFlight+s.Waiting == 0
	})
}

// drop closes limiters outside the lock, which their last events need.
func (set *Set) drop(unwantedLocked func(key, *backend) bool) {
	var dropped []*backend
	set.mu.Lock()
	for k, b := range set.all {
		if unwantedLocked(k, b) {
			delete(set.all, k)
			dropped = append(dropped, b)
		}
	}
	set.mu.Unlock()
	for _, b := range dropped {
		b.Close()
	}
}

func (set *Set) announce(k key, e adaptive.Event) {
	log := set.logger.With("tenant", e.Tenant, "surface", k.surface, "backend", k.name, "reason", e.Reason, "dry_run", e.DryRun)
	if e.Lifted {
		log.Info("throttle lifted")
	} else {
		log.Warn("tenant throttled", "slowdown", e.Evidence.Slowdown, "share", e.Evidence.Share, "load", e.Evidence.Load.BackendSeconds)
		set.throttles.WithLabelValues(k.surface, string(e.Reason)).Inc()
	}
	set.mu.Lock()
	listeners := set.listeners
	set.mu.Unlock()
	for _, listener := range listeners {
		listener(k.surface, k.name, e)
	}
}

// Listen adds a listener for each throttle that starts or is lifted.
func (set *Set) Listen(listener func(surface, backend string, e adaptive.Event)) {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.listeners = append(set.listeners, listener)
}

// Snapshot returns the backends, sorted by surface and name.
func (set *Set) Snapshot() []control.Backend {
	set.mu.Lock()
	defer set.mu.Unlock()
	list := make([]control.Backend, 0, len(set.all))
	for k, b := range set.all {
		list = append(list, control.Backend{Surface: k.surface, Name: k.name, Snapshot: b.Snapshot()})
	}
	slices.SortFunc(list, func(a, b control.Backend) int {
		return cmp.Or(cmp.Compare(a.Surface, b.Surface), cmp.Compare(a.Name, b.Name))
	})
	return list
}
