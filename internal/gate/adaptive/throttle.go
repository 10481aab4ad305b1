package adaptive

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// pointSpan is the time that one point of a tenant's history covers.
	pointSpan = 500 * time.Millisecond

	// degraded is the slowdown from which shares are enforced.
	degraded = 1.5

	// tracking is the correlation from which a tenant's load explains the slowdown.
	tracking = 0.5

	// patience is how long degradation lasts before every tenant above its share
	// is throttled, and how long a tenant stays within its share to be let go.
	patience = 2 * time.Second

	// recovery is how long the backend must be healthy before all throttles lift. It may
	// be healthy only because of them, so this is also the least time before it is
	// overloaded again.
	recovery = 10 * time.Second

	// roomGrowth is the factor by which each healthy sample raises a throttled tenant's
	// concurrency. It is small, because a step too far shows only when other tenants slow
	// down.
	roomGrowth = 1.05
)

// judge closes a point of the history, and starts, sizes and lifts throttles.
func (c *controller) judge() {
	points := int(c.cfg.Window / pointSpan)
	c.slowdowns = slide(c.slowdowns, c.slowdown, points)
	trouble := c.slowdown >= degraded || c.timingOut
	if trouble {
		c.troubleAt = c.now
	} else {
		c.healthyAt = c.now
	}

	var suspects []*tenant
	for _, t := range c.tenants {
		t.closePoint(c.now-c.pointAt, points)
		share, contested := c.share(t), c.weights > t.weight
		if contested && float64(t.wanted) > share {
			t.overAt = c.now
		}
		t.wanted = t.running + t.waiters.Len()
		switch {
		case t.throttle == nil:
			if trouble && contested && t.name != overflow && t.latest().BackendSeconds > share {
				suspects = append(suspects, t)
			}
		case c.now-t.overAt >= patience:
			c.lift(t, WithinShare)
		case c.now-c.troubleAt >= recovery && t.room >= share:
			c.lift(t, Recovered)
		default:
			c.resize(t, trouble)
		}
	}
	c.pointAt, c.timingOut = c.now, false

	for _, t := range suspects {
		switch r := correlation(t.history, c.slowdowns); {
		case r >= tracking:
			c.throttle(t, r, TracksSlowdown)
		case c.now-c.healthyAt >= patience:
			c.throttle(t, r, AboveShare)
		}
	}
}

func (c *controller) throttle(t *tenant, r float64, why Reason) {
	e := Evidence{
		Slowdown: c.slowdown, Share: c.share(t), Correlation: r,
		Load: t.latest(), Baseline: mean(t.history), Fit: fit(t.history),
	}
	t.overAt, t.room = c.now, e.Share
	t.throttle = &Throttle{
		Tenant: t.name, Since: c.epoch.Add(c.now), DryRun: c.cfg.DryRun,
		Limits: e.Fit.limits(e.Share, e.Baseline), Evidence: e,
	}
	c.events = append(c.events, Event{Throttle: *t.throttle, Reason: why})
}

// resize sets a throttle's limits from the tenant's present share. It also cuts the
// tenant's concurrency while its own calls are slowed. More of them would only queue
// inside the backend, where they gain nothing and delay other tenants.
func (c *controller) resize(t *tenant, trouble bool) {
	if t.latency.sampledAt > c.pointAt {
		if own := math.Exp(t.latency.excess()); own >= jitter {
			t.room /= math.Sqrt(own) // half the way, since the sample began before the last cut
		} else if !trouble {
			t.room *= roomGrowth
		}
	}
	share := c.share(t)
	// Baselines are taken at the floor, so a slowdown below it is only noise.
	t.room = min(max(t.room, c.vegas.floor), share)
	l := fit(t.history).limits(share, mean(t.history))
	l.Concurrency = min(l.Concurrency, max(1, math.Round(t.room)))
	t.throttle.Limits = l
}

func (c *controller) lift(t *tenant, why Reason) {
	c.events = append(c.events, Event{Throttle: *t.throttle, Lifted: true, Reason: why})
	t.throttle = nil
}

func (c *controller) snapshot() Snapshot {
	s := Snapshot{
		Limit: c.limit(), InFlight: c.running, Waiting: c.waiting,
		Slowdown: c.slowdown, Probing: c.probe.subject != nil, DryRun: c.cfg.DryRun,
	}
	for _, t := range c.tenants {
		if t.throttle != nil {
			s.Throttles = append(s.Throttles, *t.throttle)
		}
	}
	slices.SortFunc(s.Throttles, func(a, b Throttle) int { return cmp.Compare(a.Tenant, b.Tenant) })
	return s
}
