package chaos

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/limiter/local"
)

// The phases of a model, timed as the rig times an outage.
var (
	before = Span{0, phase}
	during = Span{phase, 2 * phase}
	after  = Span{2*phase + restating, 3*phase + restating}
)

// modelCall is how long a call takes in a model.
const modelCall = time.Millisecond

// threePhases returns a history without calls, in whose second phase the given
// nodes have no Redis.
func threePhases(tenant Tenant, mode fairlease.FailureMode, cutOff []int) History {
	h := History{Limits: limits(mode), Tenants: []Tenant{tenant}, Steady: []Span{before, during, after}}
	h.RedisTimeout = noticeHang
	if len(cutOff) > 0 {
		h.Outages = []Outage{{Span: Span{during.From, after.From - 1}, Certain: during, Nodes: cutOff}}
	}
	return h
}

// callAt returns a call that is yet to be answered, and whether its node has no Redis.
func (h History) callAt(now time.Duration, node int) (c Call, alone bool) {
	c = Call{Span: Span{now, now + modelCall}, Node: node, Tenant: h.Tenants[0].ID}
	return c, len(h.Outages) > 0 && during.overlaps(c.Span) && slices.Contains(h.Outages[0].Nodes, node)
}

// floodModel is a noisy tenant on a limiter that is right but for one phase.
type floodModel struct {
	mode   fairlease.FailureMode
	cutOff []int
	// In the wrong phase, every bucket fills at factor times its proper rate.
	wrong  Span
	factor local.Rate
}

func (m floodModel) history() History {
	tenant := usualTenants[0]
	h := threePhases(tenant, m.mode, m.cutOff)
	pool := local.NewBucket(local.Limit{Rate: rate, Burst: burst}, burst, 0)
	fallbacks := map[int]*local.Bucket{}
	for i, now := 0, time.Microsecond; now < after.To; i, now = i+1, now+floodEvery/nodeCount {
		c, alone := h.callAt(now, i%nodeCount)
		bucket, refill := &pool, local.Rate(rate)
		if alone {
			if fallbacks[c.Node] == nil {
				fallbacks[c.Node] = new(local.NewBucket(local.Limit{}, 0, now))
			}
			bucket = fallbacks[c.Node]
			if m.mode == fairlease.FailToShare {
				refill /= nodeCount
			}
		}
		if alone && len(m.cutOff) == nodeCount {
			pool = local.NewBucket(pool.Limit(), 0, now) // an outage leaves no fresh burst
		}
		if m.wrong.overlaps(c.Span) {
			refill *= m.factor
		}
		bucket.SetLimit(now, local.Limit{Rate: refill, Burst: burst})
		c.Answer = rateLimited
		if bucket.Take(now, float64(tenant.Cost)) {
			c.Answer = Allowed
		}
		h.Calls = append(h.Calls, c)
	}
	return h
}

// permitModel is workers on a limiter that is right but for the outage.
type permitModel struct {
	mode    fairlease.FailureMode
	cutOff  []int
	workers int // on each node
	// In the outage, each node that is cut off enforces ownCap, and the others sharedCap together.
	ownCap, sharedCap int
}

func (m permitModel) history() History {
	h := threePhases(Tenant{ID: "worker", Role: Worker, Cost: 1}, m.mode, m.cutOff)
	type worker struct{ holdsUntil, callsAt time.Duration }
	workers := make([]worker, nodeCount*m.workers)
	for i := range workers {
		workers[i].callsAt = time.Duration(i) * 2 * modelCall
	}
	for now := time.Microsecond; now < after.To; now += modelCall {
		for i := range workers {
			if now < workers[i].callsAt {
				continue
			}
			c, alone := h.callAt(now, i%nodeCount)
			room := permitCap
			if alone {
				room = m.ownCap
			} else if during.overlaps(c.Span) {
				room = m.sharedCap
			}
			for j, other := range workers {
				_, otherAlone := h.callAt(now, j%nodeCount)
				if now < other.holdsUntil && (j%nodeCount == c.Node || !alone && !otherAlone) {
					room--
				}
			}
			c.Answer, workers[i].callsAt = atCapacity, c.To+afterRefusal
			if room > 0 {
				c.Answer, c.Released = Allowed, true
				c.Release = Span{c.To + holdPermit, c.To + holdPermit + modelCall}
				workers[i] = worker{holdsUntil: c.Release.To, callsAt: c.Release.To + afterRelease}
			}
			h.Calls = append(h.Calls, c)
		}
	}
	return h
}

// budgetModel is a spender on a limiter that is right but for the outage, in which
// each node spends the given part of what was left.
func budgetModel(mode fairlease.FailureMode, part float64) History {
	tenant := usualTenants[3]
	h := threePhases(tenant, mode, everyNode)
	left := tenant.Budget
	var ownLeft [nodeCount]float64
	for i, now := 0, time.Microsecond; now < after.To; i, now = i+1, now+spendEvery/nodeCount {
		c, alone := h.callAt(now, i%nodeCount)
		c.Answer = exhausted
		if alone && ownLeft[c.Node] > 0 || !alone && left > 0 {
			c.Answer = Allowed
			left -= tenant.Cost
			ownLeft[c.Node] -= float64(tenant.Cost)
		}
		if !alone {
			for node := range ownLeft {
				ownLeft[node] = part * float64(left)
			}
		}
		h.Calls = append(h.Calls, c)
	}
	return h
}
