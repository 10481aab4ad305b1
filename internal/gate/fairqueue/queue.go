package fairqueue

import (
	"cmp"
	"container/list"
	"slices"
	"time"
)

// maxIdle bounds the flows that are remembered without work.
const maxIdle = 100_000

// Queue hands out the slots of one process. Every now is a reading of one
// monotonic clock. It is not safe for concurrent use.
type Queue struct {
	limits Limits
	notify func(Event)

	now time.Duration
	// contended is a clock in milliseconds that runs only while claims wait for
	// capacity. Slots that nobody else wants are free of charge.
	contended float64
	lastSeq   uint64 // the latest sequence number given to a flow or an entry

	entries         map[string]*entry
	root            flow
	tenants, groups map[string]*flow
	idle            list.List // of *flow, oldest first

	waiting, inFlight int64
	guards            map[string]int64      // taken, by Reads, Writes and Units
	guarded           map[string]*list.List // of *entry, by class
}

// entry is a claim that waits or holds a slot.
type entry struct {
	Claim
	status Status // Queued, Guarded or Granted
	flow   *flow
	seq    uint64        // orders entries by when they were queued, or granted
	place  *list.Element // in a lane, or among the guarded

	promise     float64
	startedAt   time.Duration
	contendedAt float64
}

// New returns an empty queue. notify hears of each change to a claim during the
// call that causes it, and must not call the queue.
func New(limits Limits, notify func(Event)) *Queue {
	return &Queue{
		limits:  limits,
		notify:  notify,
		entries: map[string]*entry{},
		tenants: map[string]*flow{},
		groups:  map[string]*flow{},
		guards:  map[string]int64{},
		guarded: map[string]*list.List{Reads: list.New(), Writes: list.New(), "": list.New()},
	}
}

// SetLimits changes the limits. Lowering one takes no slot away.
func (q *Queue) SetLimits(now time.Duration, limits Limits) {
	q.advance(now)
	q.limits = limits
	q.dispatch()
}

// Acquire grants, queues or refuses a claim. For a claim that it knows, it takes
// the new terms and repeats the status.
func (q *Queue) Acquire(now time.Duration, c Claim) {
	q.advance(now)
	f := q.tenantFlow(&c)
	if e := q.entries[c.ID]; e != nil {
		e.Terms = c.Terms
		q.notify(Event{ID: c.ID, Status: e.status})
		if e.status == Queued {
			q.list(f)
		}
		q.dispatch()
		return
	}

	e, obstacle := &entry{Claim: c, flow: f}, f.overCap(&c)
	if obstacle == "" && !c.Passive && !q.hasRoom() {
		obstacle = Capacity
	} else if obstacle == "" && f.lanes[c.Surface] != nil {
		obstacle = c.Surface // behind a larger claim that waits for the tenant's cap
	}
	switch {
	case obstacle == "":
		q.entries[c.ID] = e
		q.admit(e)
		return
	case c.Passive || c.Patience == NoWait || c.Patience == ForCapacity && obstacle != Capacity:
	case q.limits.MaxQueue > 0 && int64(f.waiting) >= q.limits.MaxQueue-q.waiting:
		// A tenant may queue no more than is left for the others.
		obstacle = MaxQueue
	default:
		q.enqueue(e)
		q.notify(Event{ID: c.ID, Status: Queued, Dimension: obstacle})
		q.dispatch()
		return
	}
	q.retire(f)
	q.notify(Event{ID: c.ID, Status: Refused, Dimension: obstacle})
}

// Adopt counts a claim as holding a slot, whatever the limits: its work is
// running already.
func (q *Queue) Adopt(now time.Duration, c Claim) {
	q.advance(now)
	f, e := q.tenantFlow(&c), q.entries[c.ID]
	switch {
	case e == nil:
		e = &entry{Claim: c, flow: f}
		q.entries[c.ID] = e
		q.take(e)
	case e.status == Queued:
		q.dequeue(e)
		q.take(e)
	case e.status == Guarded:
		q.guarded[e.Class].Remove(e.place)
	default:
		return
	}
	q.grant(e)
	q.dispatch()
}

// Release ends a claim, whether it waits or holds a slot. cost is its actual
// service, if that is measured by cost. An unknown id is ignored.
func (q *Queue) Release(now time.Duration, id string, cost int64) {
	q.advance(now)
	if e := q.entries[id]; e != nil {
		q.remove(e, cost)
		q.dispatch()
	}
}

// Evict ends a tenant's newest claims until it is within the caps of like, whose
// Tenant, Surface, Class and Terms count.
func (q *Queue) Evict(now time.Duration, like Claim) {
	q.advance(now)
	var held []*entry
	for _, e := range q.entries {
		if e.Tenant == like.Tenant && e.status == Granted {
			held = append(held, e)
		}
	}
	slices.SortFunc(held, func(a, b *entry) int { return cmp.Compare(b.seq, a.seq) })
	for _, e := range held {
		if e.Surface == like.Surface && exceeds(e.flow.used[e.Surface], like.SurfaceCap) ||
			e.Class == like.Class && e.Class != "" && exceeds(e.flow.used[e.Class], like.ClassCap) {
			q.remove(e, e.Cost)
			q.notify(Event{ID: e.ID, Status: Evicted})
		}
	}
	q.dispatch()
}

func (q *Queue) advance(now time.Duration) {
	if now > q.now {
		if len(q.root.children) > 0 {
			q.contended += milliseconds(now - q.now)
		}
		q.now = now
	}
	q.forgetIdle()
}

func (q *Queue) hasRoom() bool { return q.limits.MaxInFlight == 0 || q.inFlight < q.limits.MaxInFlight }

// dispatch fills every slot that a waiting claim can take.
func (q *Queue) dispatch() {
	q.passGuards()
	for len(q.root.children) > 0 && q.hasRoom() {
		f := q.pick()
		if e := f.next(); e != nil {
			q.dequeue(e)
			q.admit(e)
		} else {
			q.unlist(f) // until one of its own claims ends
		}
	}
}

func (q *Queue) remove(e *entry, cost int64) {
	delete(q.entries, e.ID)
	switch e.status {
	case Queued:
		q.dequeue(e)
	case Guarded:
		q.guarded[e.Class].Remove(e.place)
		q.give(e, 0)
	default:
		q.countGuards(e, -1)
		q.give(e, cost)
	}
	if e.flow.waiting > 0 {
		q.list(e.flow)
	}
	q.retire(e.flow)
}
