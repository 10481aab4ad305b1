package adaptive

import (
	"math"
	"time"
)

const (
	// tick is how often the limit moves and paced tenants are looked at.
	tick = 100 * time.Millisecond

	// sampleLife is how long a tenant's latency sample counts towards the backend's
	// slowdown.
	sampleLife = 3 * time.Second

	// activeFor is how long after its last call a tenant keeps its share.
	activeFor = 2 * time.Second

	// loadSmoothing averages a tenant's load over about three ticks.
	loadSmoothing = 0.3

	// manyTimeouts is the part of backend time lost to timeouts that counts as
	// degradation, whatever the latency of the other calls.
	manyTimeouts = 0.1
)

// measures is what the controller has seen of the backend as a whole.
type measures struct {
	tickedAt, sampledAt time.Duration
	peak                int           // calls in flight since the last sample
	spent, lost         time.Duration // by the calls that ended in this tick; by timeouts
	load                float64       // backend seconds per second
	slowdown            float64

	pointAt              time.Duration
	timingOut            bool // since pointAt
	slowdowns            []float64
	healthyAt, troubleAt time.Duration
}

func (c *controller) record(k *call, outcome Outcome) {
	took := c.now - k.startedAt
	k.tenant.endedAt, k.tenant.activeAt = c.now, c.now
	c.spent += took
	switch {
	case outcome == Timeout:
		c.lost += took
	case outcome == OK && k.startedAt >= c.probe.measureFrom:
		k.tenant.latency.add(c.now, took)
		if c.probe.drained {
			c.probe.calls++
		}
	}
}

// advance is called once a tick.
func (c *controller) advance(now time.Duration) {
	if now <= c.tickedAt {
		return
	}
	c.now = now
	busiest := c.measureLoad()
	lost := float64(c.lost) / float64(max(c.spent, 1))
	c.spent, c.lost = 0, 0
	c.timingOut = c.timingOut || lost > manyTimeouts
	c.vegas.timedOut(lost)

	if sampled := c.measureLatency(); c.probe.subject != nil {
		c.continueProbe()
	} else {
		if sampled && lost <= manyTimeouts {
			c.vegas.observe(c.slowdown, c.peak, now-c.sampledAt)
		}
		if c.considerProbe(busiest); sampled {
			c.peak, c.sampledAt = c.running, now
		}
	}
	if now-c.pointAt >= pointSpan {
		c.judge()
	}
	c.enforce()
}

// measureLoad also forgets the tenants that have been away for a window.
func (c *controller) measureLoad() (busiest *tenant) {
	span := (c.now - c.tickedAt).Seconds()
	c.tickedAt, c.load, c.weights = c.now, 0, 0
	for name, t := range c.tenants {
		t.accrue(c.now)
		t.load += loadSmoothing * (t.busy/span - t.load)
		t.busy = 0
		c.load += t.load
		if t.running+t.waiters.Len() > 0 {
			t.activeAt = c.now
		}
		switch idle := c.now - t.activeAt; {
		case idle < activeFor:
			c.weights += t.weight
			if busiest == nil || t.load > busiest.load {
				busiest = t
			}
		case idle > c.cfg.Window && t.throttle == nil:
			delete(c.tenants, name)
		}
	}
	return busiest
}

// measureLatency updates the backend's slowdown, and reports whether any tenant has a
// new sample. The slowdown is the worse of two means. One counts all tenants alike, so
// that small tenants that suffer are noticed. The other weighs them by load, so that a
// flood that slows only itself is noticed too.
func (c *controller) measureLatency() (sampled bool) {
	var byTenant, tenants, byLoad, load float64
	for _, t := range c.tenants {
		l := &t.latency
		if t != c.probe.subject && l.take(c.now, c.cfg.Window) {
			sampled = true
		}
		if l.known && c.now-l.sampledAt < sampleLife {
			byTenant, tenants = byTenant+l.excess(), tenants+1
			byLoad, load = byLoad+t.load*l.excess(), load+t.load
		}
	}
	if c.slowdown = 1; load > 0 {
		c.slowdown = math.Exp(max(byTenant/tenants, byLoad/load))
	}
	return sampled
}
