// Package fleet holds the checks of package mixedfleet, whose test builds and runs them.
package fleet

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	released "github.com/fairlease/fairlease/internal/dev/mixedfleet/released"
	releasedpolicy "github.com/fairlease/fairlease/internal/dev/mixedfleet/released/policy"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

type version string

const (
	release version = "release"
	current version = "current"
)

// rate is a limit in terms that both versions share.
type rate struct {
	limit, burst int64
	per          time.Duration
}

func (r rate) central() sim.Limit {
	return sim.Limit{Rate: float64(r.limit) / r.per.Seconds(), Burst: float64(r.burst)}
}

// deployment is what the gates of a fleet are configured with.
type deployment struct {
	rate    rate
	prefix  string
	timeout time.Duration
	// apart gives each version a key prefix of its own. The checks must then fail.
	apart bool
}

// gate is a gate of either version.
type gate struct {
	sim.Measured
	admitFor func(tenant string, cost int64) bool
	close    func() error
}

func (g gate) admit(cost int64) bool { return g.admitFor(sim.Tenant, cost) }

func (d deployment) start(t *testing.T, v version, client *redis.Client) gate {
	t.Helper()
	prefix, logger := d.prefix, slog.New(slog.DiscardHandler)
	if d.apart {
		prefix += string(v) + ":"
	}
	if v == current {
		rates := map[string]policy.Rate{sim.Meter: {Limit: policy.Amount(d.rate.limit), Per: d.rate.per, Burst: policy.Amount(d.rate.burst)}}
		g, err := fairlease.New(fairlease.Config{
			Redis: client, RedisPrefix: prefix, RedisTimeout: d.timeout, Logger: logger, Defaults: policy.Policy{Rates: rates},
		})
		if err != nil {
			t.Fatal(err)
		}
		return gate{g, func(tenant string, cost int64) bool { return g.Admit(tenant, sim.Meter, cost).Allowed }, g.Close}
	}

	rates := map[string]releasedpolicy.Rate{
		sim.Meter: {Limit: releasedpolicy.Amount(d.rate.limit), Per: d.rate.per, Burst: releasedpolicy.Amount(d.rate.burst)},
	}
	g, err := released.New(released.Config{
		Redis: client, RedisPrefix: prefix, RedisTimeout: d.timeout, Logger: logger, Defaults: releasedpolicy.Policy{Rates: rates},
	})
	if err != nil {
		t.Fatal(err)
	}
	// The release's Admit sheds most of a batch. AdmitContext takes all it can
	// get, which is the harder test of the ceiling.
	admit := func(tenant string, cost int64) bool {
		return g.AdmitContext(context.Background(), tenant, released.Cost{Meter: sim.Meter, Units: cost}).Allowed
	}
	return gate{g, admit, g.Close}
}

// stop closes the gate, and fails the test if it has ever been degraded.
func (g gate) stop(t *testing.T) {
	t.Helper()
	if err := g.close(); err != nil {
		t.Error(err)
	}
	if failed := sim.Metric(t, g, "fairlease_sync_errors_total"); failed > 0 {
		t.Errorf("%v calls to Redis failed", failed)
	}
}

// service counts the units that each version was offered, and admitted.
type service struct{ offered, admitted map[version]int64 }

func newService() service { return service{map[version]int64{}, map[version]int64{}} }

func (s service) count(v version, units int64, admitted bool) {
	s.offered[v] += units
	if admitted {
		s.admitted[v] += units
	}
}

// requireShared fails the test if a version starves in a flood: if it gets less
// than half of its part of the refill, going by what it was offered.
func (s service) requireShared(t *testing.T, refill float64) {
	t.Helper()
	for _, v := range []version{release, current} {
		due := refill * float64(s.offered[v]) / float64(s.offered[release]+s.offered[current])
		t.Logf("%s: admitted %d, and its part of the refill is %.0f", v, s.admitted[v], due)
		if s.admitted[v] == 0 || float64(s.admitted[v]) < due/2 {
			t.Errorf("%s starves", v)
		}
	}
}
