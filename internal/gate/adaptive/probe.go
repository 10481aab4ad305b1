package adaptive

import (
	"math"
	"time"
)

const (
	// probeDivisor is how much each step of a probe cuts concurrency.
	probeDivisor = 4

	// probeGain is the factor by which latency must fall in a step to show that
	// the backend was loaded before it.
	probeGain = 1.4

	// probeRest is the pause after a probe, as a multiple of its length.
	probeRest = 8

	// probeCalls ends a step among many small tenants, of which none may gather
	// a sample soon.
	probeCalls = 200

	// A probe is given up when its subject ends no call for probeStall, as behind
	// idle transactions, or when a step has taken probeTimeout.
	probeStall   = 3 * time.Second
	probeTimeout = 10 * time.Second
)

// probe looks for the unloaded latency of the busiest tenant, which a lasting
// flood never shows. It cuts concurrency in steps until latency stops falling.
type probe struct {
	subject     *tenant // nil between probes
	from, limit int     // concurrency before this step, and in it
	calls       int     // ended since the backend drained
	drained     bool

	startedAt, stepAt time.Duration
	measureFrom       time.Duration // calls that began earlier are no samples
	restUntil         time.Duration
	highLimit         float64 // the highest limit since the last probe
}

// considerProbe starts a probe if the backend is busy and a baseline is in doubt.
func (c *controller) considerProbe(busiest *tenant) {
	p, v := &c.probe, &c.vegas
	p.highLimit = max(p.highLimit, v.limit)
	if c.cfg.DryRun || busiest == nil || c.now < p.restUntil || c.load <= v.floor+0.5 && c.waiting == 0 {
		return
	}
	// A limit that collapses may mean only that the tenant's calls have changed.
	collapsed := v.limit < p.highLimit/2 || v.limit < v.floor+1 && c.slowdown > degraded
	if c.now >= busiest.probeDue || collapsed {
		p.subject, p.startedAt = busiest, c.now
		c.stepProbe(min(c.peak, int(v.limit)))
	}
}

func (c *controller) stepProbe(from int) {
	p := &c.probe
	p.from, p.limit = from, max(c.cfg.Floor, from/probeDivisor)
	p.stepAt, p.drained, p.calls = c.now, false, 0
}

func (c *controller) continueProbe() {
	p := &c.probe
	t := p.subject
	switch {
	case c.now-max(p.stepAt, t.endedAt) > probeStall, c.now-p.stepAt > probeTimeout,
		t.running+t.waiters.Len() == 0 && c.now-t.endedAt > tick,
		p.calls >= probeCalls && !t.latency.ready(c.now) && t.load < c.load/probeDivisor:
		c.endProbe()
	case !p.drained:
		if p.drained = c.running-c.borrowed <= p.limit; p.drained {
			p.measureFrom = c.now
			t.latency.discard()
		}
	case t.latency.ready(c.now):
		before := t.latency
		t.latency.take(c.now, c.cfg.Window)
		t.latency.rebase(c.now)
		gain := math.Exp(before.sample - t.latency.sample)
		fell := before.known && gain > probeGain
		if fell {
			// Resume a little above where the backend begins to queue.
			knee := max(float64(p.from)/gain, float64(p.limit))
			c.vegas.set(min(c.vegas.limit, knee+math.Sqrt(2*knee)))
		}
		if (fell || !before.known) && p.limit > c.cfg.Floor {
			c.stepProbe(p.limit)
		} else {
			c.endProbe()
		}
	}
}

func (c *controller) endProbe() {
	p := &c.probe
	p.subject.probeDue = c.now + c.cfg.Window
	p.subject, p.highLimit = nil, c.vegas.limit
	p.restUntil = c.now + min(probeRest*(c.now-p.startedAt), 2*c.cfg.Window)
}
