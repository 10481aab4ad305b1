package fairlease_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

const (
	acme  = sim.Tenant
	calls = sim.Meter
)

type rates = map[string]policy.Rate

func limited(rate policy.Rate) fairlease.Config {
	return fairlease.Config{Defaults: policy.Policy{Rates: rates{calls: rate}}}
}

func cost(meter string, units int64) fairlease.Cost {
	return fairlease.Cost{Meter: meter, Units: units}
}

func newGate(t testing.TB, cfg fairlease.Config) *fairlease.Gate {
	t.Helper()
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	gate, err := fairlease.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = gate.Close() })
	return gate
}

// virtual runs a subtest on a virtual clock.
func virtual(t *testing.T, name string, f func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

// onCluster runs f on a virtual clock, and checks that no node was degraded.
func onCluster(t *testing.T, nodes int, cfg fairlease.Config, f func(t *testing.T, c *sim.Cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, nodes, cfg, sim.LAN, 1)
		f(t, c)
		c.RequireHealthy()
	})
}

// inEachMode runs f on one node without Redis, with leases, and in exact mode
// with and without Redis.
func inEachMode(t *testing.T, meters rates, f func(t *testing.T, gate *fairlease.Gate)) {
	t.Helper()
	for _, mode := range []policy.Mode{policy.Leased, policy.Exact} {
		cfg := fairlease.Config{Defaults: policy.Policy{Rates: rates{}}}
		for name, rate := range meters {
			rate.Mode = mode
			cfg.Defaults.Rates[name] = rate
		}
		virtual(t, string(mode)+" alone", func(t *testing.T) { f(t, newGate(t, cfg)) })
		t.Run(string(mode)+" on redis", func(t *testing.T) {
			onCluster(t, 1, cfg, func(t *testing.T, c *sim.Cluster) { f(t, c.Gates[0]) })
		})
	}
}

// flood makes so many requests of one unit at once, and returns how many passed.
func flood(gate *fairlease.Gate, tenant string, requests int) (passed int) {
	for range requests {
		if gate.Admit(tenant, calls, 1).Allowed {
			passed++
		}
	}
	return passed
}

// drain is flood for a caller that waits for leases.
func drain(gate *fairlease.Gate, tenant string, requests int) (passed int) {
	for range requests {
		if gate.AdmitContext(context.Background(), tenant, cost(calls, 1)).Allowed {
			passed++
		}
	}
	return passed
}

func between[N int | int64 | float64 | time.Duration](t testing.TB, what string, got, least, most N) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: %v, want %v to %v", what, got, least, most)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %+v, want %+v", what, got, want)
	}
}

// logBook keeps the levels of what was logged.
type logBook struct {
	slog.Handler
	mu     sync.Mutex
	levels string
}

func newLogBook() *logBook { return &logBook{Handler: slog.DiscardHandler} }

func (*logBook) Enabled(context.Context, slog.Level) bool { return true }
func (b *logBook) WithAttrs([]slog.Attr) slog.Handler     { return b }

func (b *logBook) Handle(_ context.Context, r slog.Record) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.levels += r.Level.String() + " "
	return nil
}

func (b *logBook) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.levels
}
