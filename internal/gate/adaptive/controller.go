package adaptive

import (
	"container/list"
	"strconv"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
)

// The queue has no cap of zero, so a claim is paused by a cap that it cannot fit.
const (
	claimUnits  = 2
	pausedUnits = 1
	surface     = "backend"
)

type callState int

const (
	waiting callState = iota
	running
	refused
	ended
)

// call is one request, from its arrival to its end.
type call struct {
	id        string
	tenant    *tenant
	state     callState
	place     *list.Element // among the tenant's waiters
	paused    bool
	borrowed  bool
	startedAt time.Duration
	onStart   func() // set by a caller that waits
}

// controller makes the decisions of a [Limiter]. It has no clock and no lock: the
// Limiter passes the time in, and makes one call at a time.
type controller struct {
	cfg   Config
	epoch time.Time // the time at which now was zero
	now   time.Duration

	queue   *fairqueue.Queue
	calls   map[string]*call // those that wait
	serial  uint64
	moved   []*tenant // tenants whose first waiter settle must look at
	tenants map[string]*tenant

	running, waiting, borrowed int
	weights                    float64 // of the active tenants

	vegas vegas
	probe probe
	measures
	events []Event // for the driver to collect
}

func newController(cfg Config, epoch time.Time) *controller {
	c := &controller{epoch: epoch, calls: map[string]*call{}, tenants: map[string]*tenant{}}
	c.queue = fairqueue.New(fairqueue.Limits{}, c.hear)
	c.vegas.limit, c.slowdown = firstLimit, 1
	c.configure(0, cfg)
	return c
}

func (c *controller) configure(now time.Duration, cfg Config) {
	c.now, cfg = now, cfg.effective()
	if cfg == c.cfg {
		return
	}
	for _, t := range c.tenants {
		if t.throttle != nil && cfg.DryRun != c.cfg.DryRun {
			c.lift(t, Reconfigured)
		}
	}
	c.cfg, c.probe.subject = cfg, nil
	c.vegas.floor, c.vegas.ceiling = float64(cfg.Floor), float64(cfg.Ceiling)
	c.vegas.set(c.vegas.limit)
	c.enforce()
}

func (c *controller) limit() int {
	if c.probe.subject != nil {
		return c.probe.limit
	}
	return int(c.vegas.limit)
}

// share is the tenant's part of the limit, by weight. It can be read as backend slots
// or as backend seconds per second: a slot that is always busy uses one second each
// second.
func (c *controller) share(t *tenant) float64 {
	return c.vegas.limit * t.weight / max(c.weights, t.weight)
}

// acquire returns a call that runs, waits or is refused.
func (c *controller) acquire(now time.Duration, req Request) *call {
	c.now = now
	t := c.tenantOf(req)
	c.serial++
	k := &call{id: strconv.FormatUint(c.serial, 36), tenant: t}
	k.place, c.calls[k.id] = t.waiters.PushBack(k), k
	c.waiting++
	t.wanted = max(t.wanted, t.running+t.waiters.Len())
	k.paused = t.limited() && (t.waiters.Len() > 1 || !t.mayStart())
	if t.waiters.Len() > 1 || !c.borrow(k) {
		claim := k.claim()
		if req.NoWait {
			claim.Patience = fairqueue.NoWait
		}
		c.queue.Acquire(now, claim)
	}
	c.settle()
	return k
}

func (c *controller) tenantOf(req Request) *tenant {
	name := req.Tenant
	if len(c.tenants) >= maxTenants && c.tenants[name] == nil {
		name, req = overflow, Request{}
	}
	if !(req.Weight > 0) {
		req.Weight = 1
	}
	t := c.tenants[name]
	if t == nil {
		t = &tenant{name: name, accruedAt: c.now}
		c.tenants[name] = t
		c.weights += req.Weight
	}
	t.accrue(c.now)
	t.weight, t.activeAt = req.Weight, c.now
	if t.fixed != req.Share {
		t.fixed = req.Share
		c.impose(t)
	}
	return t
}

// release ends a call, whether it runs or waits.
func (c *controller) release(now time.Duration, k *call, outcome Outcome) {
	c.now = now
	t := k.tenant
	t.accrue(now)
	switch k.state {
	case waiting:
		c.stopWaiting(k)
	case running:
		t.running--
		c.running--
		if k.borrowed {
			c.borrowed--
		}
		c.record(k, outcome)
	default:
		return
	}
	k.state = ended
	c.queue.Release(now, k.id, 0)
	c.moved = append(c.moved, t)
	c.settle()
}

func (c *controller) hear(e fairqueue.Event) {
	switch k := c.calls[e.ID]; e.Status {
	case fairqueue.Refused:
		c.stopWaiting(k)
		k.state = refused
	case fairqueue.Granted:
		c.stopWaiting(k)
		k.state, k.startedAt = running, c.now
		k.tenant.accrue(c.now)
		k.tenant.start()
		c.running++
		c.peak = max(c.peak, c.running)
		c.moved = append(c.moved, k.tenant)
		if k.onStart != nil {
			k.onStart()
		}
	}
}

func (c *controller) stopWaiting(k *call) {
	delete(c.calls, k.id)
	k.tenant.waiters.Remove(k.place)
	c.waiting--
}

func (k *call) claim() fairqueue.Claim {
	claim := fairqueue.Claim{ID: k.id, Tenant: k.tenant.name, Surface: surface, Units: claimUnits, Patience: fairqueue.ForOwnCaps}
	claim.Weight = k.tenant.weight
	if k.paused {
		claim.SurfaceCap.Units = pausedUnits
	}
	return claim
}
