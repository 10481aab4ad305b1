package fairlease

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

type backendKey struct{ surface, name string }

// backend is one instance behind a surface.
type backend struct {
	*adaptive.Limiter
	usedAt time.Time // guarded by the lock of backends
}

// backends holds a node's adaptive limiters.
type backends struct {
	logger    *slog.Logger
	throttles *prometheus.CounterVec

	mu        sync.Mutex
	closed    bool
	configs   map[string]adaptive.Config // by surface
	all       map[backendKey]*backend
	listeners []func(surface, backend string, e adaptive.Event)
}

func newBackends(logger *slog.Logger) *backends {
	return &backends{logger: logger, all: map[backendKey]*backend{}, throttles: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fairlease_adaptive_throttles_total",
		Help: "Automatic throttles that were started.",
	}, []string{"surface", "reason"})}
}

// limiter returns a backend's limiter, or nil if its surface is not adaptive.
func (bs *backends) limiter(key backendKey) *adaptive.Limiter {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	cfg, on := bs.configs[key.surface]
	if !on {
		return nil
	}
	if len(bs.all) >= maxBackends && bs.all[key] == nil {
		key.name = ""
	}
	b := bs.all[key]
	if b == nil {
		limiter, err := adaptive.New(cfg, func(e adaptive.Event) { bs.announce(key, e) })
		if err != nil {
			return nil // only a store that does not validate its capacity gets here
		}
		b = &backend{Limiter: limiter}
		bs.all[key] = b
	}
	b.usedAt = time.Now()
	return b.Limiter
}

// configure applies the settings. The waiters of a surface that is left out go ahead.
func (bs *backends) configure(surfaces map[string]policy.Adaptive, maxQueue int) {
	configs := make(map[string]adaptive.Config, len(surfaces))
	for surface, a := range surfaces {
		configs[surface] = adaptive.Config{Floor: a.Floor, Ceiling: a.Ceiling, Window: a.Window, DryRun: a.DryRun, MaxQueue: maxQueue}
	}
	bs.mu.Lock()
	if !bs.closed {
		bs.configs = configs
	}
	bs.mu.Unlock()
	bs.drop(func(key backendKey, b *backend) bool {
		cfg, on := bs.configs[key.surface]
		return !on || b.SetConfig(cfg) != nil
	})
}

func (bs *backends) close() {
	bs.mu.Lock()
	bs.closed, bs.configs = true, nil
	bs.mu.Unlock()
	bs.drop(func(backendKey, *backend) bool { return true })
}

func (bs *backends) dropIdle() {
	bs.drop(func(_ backendKey, b *backend) bool {
		if time.Since(b.usedAt) < backendLife {
			return false
		}
		s := b.Snapshot()
		return s.InFlight+s.Waiting == 0
	})
}

// drop closes limiters outside the lock, which their last events need.
func (bs *backends) drop(unwantedLocked func(backendKey, *backend) bool) {
	var dropped []*backend
	bs.mu.Lock()
	for key, b := range bs.all {
		if unwantedLocked(key, b) {
			delete(bs.all, key)
			dropped = append(dropped, b)
		}
	}
	bs.mu.Unlock()
	for _, b := range dropped {
		b.Close()
	}
}

func (bs *backends) announce(key backendKey, e adaptive.Event) {
	log := bs.logger.With("tenant", e.Tenant, "surface", key.surface, "backend", key.name, "reason", e.Reason, "dry_run", e.DryRun)
	if e.Lifted {
		log.Info("throttle lifted")
	} else {
		log.Warn("tenant throttled", "slowdown", e.Evidence.Slowdown, "share", e.Evidence.Share, "load", e.Evidence.Load.BackendSeconds)
		bs.throttles.WithLabelValues(key.surface, string(e.Reason)).Inc()
	}
	bs.mu.Lock()
	listeners := bs.listeners
	bs.mu.Unlock()
	for _, listener := range listeners {
		listener(key.surface, key.name, e)
	}
}

func (bs *backends) listen(listener func(surface, backend string, e adaptive.Event)) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	bs.listeners = append(bs.listeners, listener)
}

func (bs *backends) snapshot() []control.Backend {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	list := make([]control.Backend, 0, len(bs.all))
	for key, b := range bs.all {
		list = append(list, control.Backend{Surface: key.surface, Name: key.name, Snapshot: b.Snapshot()})
	}
	slices.SortFunc(list, func(a, b control.Backend) int {
		return cmp.Or(cmp.Compare(a.Surface, b.Surface), cmp.Compare(a.Name, b.Name))
	})
	return list
}
