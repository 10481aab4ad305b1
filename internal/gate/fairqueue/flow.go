package fairqueue

import (
	"container/heap"
	"container/list"
	"time"
)

const (
	// firstEstimate is the milliseconds that a tenant's jobs are taken to last
	// until one has ended.
	firstEstimate = 50.0

	// maxStep bounds what one claim adds to a tenant's virtual time. Virtual times are
	// floats that follow one another, so one absurd cost would otherwise take away the
	// precision of all of them.
	maxStep = 1e9

	// maxRefreshes bounds the work of a pick. Past it the pick is a little stale,
	// which later picks make up for.
	maxRefreshes = 8

	// idleLife is how long a flow without work is remembered, and with it what
	// it has had beyond its share.
	idleLife = time.Minute
)

// flow is one party that competes for slots: a tenant, a group of tenants, or the root
// above both. This is the word's sense in fair queueing; it is unrelated to the flow
// of a lease.
type flow struct {
	name   string // of a tenant or a group
	parent *flow
	weight float64

	// served is virtual time: service divided by weight. promised is the
	// estimated service of the claims that are running.
	served, promised float64
	accruedAt        float64 // on the queue's contended clock
	running, waiting int
	passive          int // claims that only keep it from being forgotten

	// A flow is listed with its parent while it may have a claim to start.
	listed bool
	index  int
	rank   float64
	seq    uint64 // breaks ties: first listed, first served

	// As a parent.
	children flowHeap
	floor    float64 // the virtual time at which a child starts to wait

	// As a tenant.
	estimate float64               // of a job's milliseconds; zero until one has ended
	lanes    map[string]*list.List // of *entry, by surface
	used     map[string]Cap        // by surface and by class

	idleSince time.Duration
	idle      *list.Element
}

// accrue charges a flow for the time that its running claims have held slots.
func (q *Queue) accrue(f *flow) {
	if !q.limits.ByCost {
		f.served += float64(f.running) * (q.contended - f.accruedAt) / f.weight
	}
	f.accruedAt = q.contended
}

func (q *Queue) list(f *flow) {
	for ; f != &q.root && !f.listed; f = f.parent {
		q.accrue(f)
		q.lastSeq++
		f.served = max(f.served, f.parent.floor)
		f.listed, f.rank, f.seq = true, f.served+f.promised/f.weight, q.lastSeq
		heap.Push(&f.parent.children, f)
	}
}

func (q *Queue) unlist(f *flow) {
	for ; f != &q.root && f.listed && len(f.children) == 0; f = f.parent {
		heap.Remove(&f.parent.children, f.index)
		f.listed = false
	}
}

// rerank moves a listed flow to where its service now puts it.
func (q *Queue) rerank(f *flow) {
	if f.listed {
		q.lastSeq++
		f.rank, f.seq = f.served+f.promised/f.weight, q.lastSeq
		heap.Fix(&f.parent.children, f.index)
	}
}

// pick returns the tenant that is furthest behind. Ranks grow while claims run,
// and are brought up to date only when they come first.
func (q *Queue) pick() *flow {
	f := &q.root
	for len(f.children) > 0 {
		for range maxRefreshes {
			first := f.children[0]
			if q.limits.ByCost || first.running == 0 || first.accruedAt == q.contended {
				break
			}
			q.accrue(first)
			q.rerank(first)
		}
		f = f.children[0]
	}
	return f
}

// start charges the estimated service of a claim that takes a slot. The actual
// service is known only at the end, and stop corrects the charge.
func (q *Queue) start(e *entry) {
	e.promise = float64(e.Cost)
	if !q.limits.ByCost {
		if e.promise = e.flow.estimate; e.promise == 0 {
			e.promise = firstEstimate
		}
	}
	e.promise = min(e.promise, maxStep*e.flow.weight)
	e.startedAt, e.contendedAt = q.now, q.contended
	for f := e.flow; f != &q.root; f = f.parent {
		q.accrue(f)
		f.parent.floor = max(f.parent.floor, f.served)
		f.running++
		f.promised += e.promise
		q.rerank(f)
	}
}

// stop replaces a claim's estimated service with its actual one.
func (q *Queue) stop(e *entry, cost int64) {
	if held := milliseconds(q.now - e.startedAt); e.flow.estimate == 0 {
		e.flow.estimate = held
	} else {
		e.flow.estimate += (held - e.flow.estimate) / 4
	}
	service := q.contended - e.contendedAt
	if q.limits.ByCost {
		service = min(float64(cost), maxStep*e.flow.weight)
	}
	for f := e.flow; f != &q.root; f = f.parent {
		q.accrue(f)
		if q.limits.ByCost && len(q.root.children) > 0 {
			f.served += service / f.weight
		}
		// A flow that starts to wait begins at the floor. If only grants raised the floor, a
		// steady stream of new tenants would keep it low, and flows that wait above it would
		// starve. So it also rises a little with each claim that ends.
		if rivals := len(f.parent.children); rivals > 0 {
			f.parent.floor += min(service, e.promise) / (2 * float64(rivals) * f.weight)
		}
		f.promised = max(0, f.promised-e.promise)
		if f.running--; f.running == 0 {
			f.promised = 0
		}
		q.rerank(f)
	}
}

// tenantFlow returns the claim's tenant, on the claim's terms.
func (q *Queue) tenantFlow(c *Claim) *flow {
	parent := &q.root
	if c.Group != "" {
		parent = q.flowIn(q.groups, c.Group, &q.root, c.GroupWeight)
	}
	f := q.flowIn(q.tenants, c.Tenant, parent, c.Weight)
	if old := f.parent; old != parent {
		listed := f.listed
		q.unlist(f)
		q.carry(f, -1)
		q.retire(old)
		f.parent, f.served, f.accruedAt = parent, 0, q.contended
		q.carry(f, 1)
		if listed {
			q.list(f)
		}
	}
	return f
}

// carry adds a tenant's work to its group's, or with sign -1 takes it out.
func (q *Queue) carry(f *flow, sign int) {
	if g := f.parent; g != &q.root {
		q.accrue(g)
		g.running, g.waiting = g.running+sign*f.running, g.waiting+sign*f.waiting
		g.passive += sign * f.passive
		g.promised = max(0, g.promised+float64(sign)*f.promised)
		q.rerank(g)
	}
}

func (q *Queue) flowIn(flows map[string]*flow, name string, parent *flow, weight float64) *flow {
	f := flows[name]
	if f == nil {
		f = &flow{name: name, parent: parent, weight: weight, lanes: map[string]*list.List{}, used: map[string]Cap{}}
		flows[name] = f
	}
	if f.idle != nil {
		q.idle.Remove(f.idle)
		f.idle = nil
	}
	if f.weight != weight {
		q.accrue(f)
		f.weight = weight
		q.rerank(f)
	}
	return f
}

// retire starts to forget a flow and its group, if they have no work.
func (q *Queue) retire(f *flow) {
	for ; f != &q.root && f.running == 0 && f.waiting == 0 && f.passive == 0 && f.idle == nil; f = f.parent {
		f.idleSince, f.idle = q.now, q.idle.PushBack(f)
	}
}

func (q *Queue) forgetIdle() {
	for e := q.idle.Front(); e != nil; e = q.idle.Front() {
		f := e.Value.(*flow)
		if q.now-f.idleSince < idleLife && q.idle.Len() <= maxIdle {
			return
		}
		q.idle.Remove(e)
		if q.tenants[f.name] == f {
			delete(q.tenants, f.name)
		} else {
			delete(q.groups, f.name)
		}
	}
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
