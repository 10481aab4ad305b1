package adaptive

import (
	"math"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
)

// enforce hands the limit and the tenants' own limits to the queue.
func (c *controller) enforce() {
	for _, t := range c.tenants {
		t.accrue(c.now)
		c.impose(t)
	}
	limits := fairqueue.Limits{MaxQueue: int64(c.cfg.MaxQueue)}
	if !c.cfg.DryRun {
		limits.MaxInFlight = int64(c.limit())
	}
	c.queue.SetLimits(c.now, limits)
	c.settle()
}

// impose brings a tenant's limits up to date. All waiters of a limited tenant
// are paused, and settle lets them go one at a time.
func (c *controller) impose(t *tenant) {
	was := t.limited()
	if t.limits = t.due(); c.cfg.DryRun {
		t.limits = Load{}
	}
	if was != t.limited() {
		// From the back, since letting the first one go may empty the list.
		for e := t.waiters.Back(); e != nil; {
			k := e.Value.(*call)
			e = e.Prev()
			c.pause(k, t.limited())
		}
	}
	c.moved = append(c.moved, t)
}

func (c *controller) pause(k *call, paused bool) {
	if k.state == waiting && k.paused != paused {
		k.paused = paused
		c.queue.Acquire(c.now, k.claim())
	}
}

// settle starts the calls that may now run. It looks only at the first waiter of each
// tenant in c.moved; starting that call lists the tenant again.
func (c *controller) settle() {
	for len(c.moved) > 0 {
		t := c.moved[len(c.moved)-1]
		c.moved = c.moved[:len(c.moved)-1]
		if first := t.waiters.Front(); first != nil {
			k := first.Value.(*call)
			if c.pause(k, !t.mayStart()); k.state == waiting {
				c.borrow(k)
			}
		}
	}
}

// borrow starts a call beyond the limit if its tenant uses less than its share,
// so that it does not wait for another tenant's long call to end. The queue
// grants nothing more until it is back under the limit, which repays the loan.
func (c *controller) borrow(k *call) bool {
	t := k.tenant
	share := c.share(t) * float64(c.limit()) / c.vegas.limit // less during a probe
	full := !c.cfg.DryRun && c.running >= c.limit()
	modest := t != c.probe.subject && t.load < share && float64(t.running) < math.Ceil(share)
	if !full || !modest || k.paused || c.borrowed >= int(c.vegas.limit) || c.running >= c.cfg.Ceiling {
		return false
	}
	k.borrowed = true
	c.borrowed++
	c.queue.Adopt(c.now, k.claim())
	return true
}
