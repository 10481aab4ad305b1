package slots

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
)

// Holder is the owner of a claim.
type Holder interface {
	// Terms returns the claim's present terms, and those for an outage. It runs
	// under the manager's lock, and must take none.
	Terms() (own, fallback fairqueue.Terms)
	// Lost says that a granted claim has ended other than by [Ticket.Release].
	Lost()
}

// Request asks for a slot.
type Request struct {
	// Claim needs an ID only if it has a TTL. Its Terms come from the Holder.
	Claim  fairqueue.Claim
	Holder Holder
	// MaxWait bounds the time in the queue; zero leaves that to the context.
	MaxWait time.Duration
	// TTL makes the permit independent of this node. Note is then kept with it,
	// for the node that settles it.
	TTL  time.Duration
	Note string
}

// Refusal says why there is no slot.
type Refusal struct {
	// Dimension is the limit that refused the claim, or that it waited for.
	Dimension string
	// Unavailable is set if the node fails closed, or is closing.
	Unavailable bool
	// Fallback is the bound of that limit, if this node enforced it alone in an outage.
	Fallback int64
}

type state uint8

const (
	ended state = iota
	asking
	held
	idle // released, and kept for another request
)

// Ticket is a claim on this node. After [Ticket.Release] it may serve another
// request, so its holder must not touch it again.
type Ticket struct {
	// Queued says whether the claim had to wait, and Waited how long it took.
	// After Acquire has returned, only [Ticket.Outlive] changes them.
	Queued bool
	Waited time.Duration

	manager *Manager
	wake    chan struct{} // while it asks

	// The rest is guarded by the manager's lock.
	holder    Holder // nil while it is idle
	number    uint64
	claim     fairqueue.Claim
	fallback  fairqueue.Terms
	state     state
	status    fairqueue.Status
	refusal   Refusal
	askedAt   time.Duration
	grantedAt time.Duration

	enrolled bool   // the queue that decides has been told of it, or is about to be
	posted   bool   // it is in the outbox
	sent     bool   // Redis may know of it
	resent   bool   // it was sent more than once, so news of its end may be out of date
	epoch    string // Redis's epoch when it granted the claim; a loss of data changes it

	recalling bool // it waits for a guard, and for a recall that may make room there

	keeping
	lasting
}

// Acquire returns a ticket that holds a slot, or nil and why not.
func (m *Manager) Acquire(ctx context.Context, r Request) (*Ticket, Refusal) {
	m.mu.Lock()
	defer m.unlock()
	if m.followLocked(); m.closed || m.failsClosedLocked() {
		return nil, Refusal{Unavailable: true}
	}
	now := m.now()
	var fallback fairqueue.Terms
	r.Claim.Terms, fallback = r.Holder.Terms()
	t, keeping := m.reuseLocked(&r, now)
	if t != nil {
		t.fallback = fallback
		return t, Refusal{}
	}

	t = &Ticket{manager: m, holder: r.Holder, claim: r.Claim, fallback: fallback, keeping: keeping, lasting: lasting{ttl: r.TTL, note: r.Note}}
	if id := m.nextIDLocked(); t.claim.ID == "" {
		t.claim.ID = id
	}
	t.number, t.state, t.askedAt = m.issued, asking, now
	m.tickets[t.claim.ID] = t
	m.asking++

	if m.boundLocked(t) {
		m.stateLocked(t)
	} else {
		m.grantLocked(t, t.askedAt)
	}
	if t.state == asking {
		m.waitLocked(ctx, t, r.MaxWait)
	}
	if t.status != fairqueue.Granted {
		t.refusal.Fallback = m.fallbackLocked(t, t.refusal.Dimension)
		return nil, t.refusal
	}
	return t, Refusal{}
}

func (m *Manager) failsClosedLocked() bool {
	return m.shared != nil && m.local != nil && m.onFailure == wire.Closed
}

// waitLocked waits for the claim to be decided, or gives it up. No clock runs
// until the claim is known to wait, so a short wait still gets an answer.
func (m *Manager) waitLocked(ctx context.Context, t *Ticket, maxWait time.Duration) {
	t.wake = make(chan struct{}, 1)
	var timed fairqueue.Status
	var timeout <-chan time.Time
	for t.state == asking {
		if timed != t.status {
			switch timed, timeout = t.status, nil; {
			case timed == fairqueue.Guarded && t.recalling:
				timeout = time.After(m.guardTimeout + slowRecall)
			case timed == fairqueue.Guarded:
				timeout = time.After(m.guardTimeout)
			case maxWait > 0:
				timeout = time.After(maxWait - (m.now() - t.askedAt))
			}
		}
		m.unlock()
		giveUp := true
		select {
		case <-t.wake:
			giveUp = false
		case <-timeout:
		case <-ctx.Done():
		}
		m.mu.Lock()
		if giveUp && t.state == asking {
			m.refuseLocked(t, t.refusal)
		}
	}
}

// Release frees the slot of a ticket without a ttl, and returns once other nodes
// can have it. cost is the actual service.
func (t *Ticket) Release(cost int64) {
	m := t.manager
	m.mu.Lock()
	var drop *message
	if !m.keepLocked(t) {
		drop = m.endLocked(t, cost)
	}
	m.unlock()
	if drop != nil {
		<-drop.done
	}
}

// hearLocked applies news of a claim, from Redis or from the local queue. After
// an outage some of it is stale, and then does not fit the ticket's state.
func (m *Manager) hearLocked(t *Ticket, e fairqueue.Event) {
	switch {
	case t.state == held && e.Status == fairqueue.Evicted:
		m.evictLocked(t)
	case t.state == idle && e.Status == fairqueue.Evicted:
		m.endLocked(t, 0)
	case t.state != asking:
	case e.Status == fairqueue.Granted:
		m.grantLocked(t, m.now())
	case e.Status == fairqueue.Refused:
		m.refuseLocked(t, Refusal{Dimension: e.Dimension})
	default:
		t.status, t.Queued = e.Status, true
		if e.Dimension != "" {
			t.refusal.Dimension = e.Dimension
		}
		await.Signal(t.wake)
		await.Signal(m.listen)
	}
}

func (m *Manager) grantLocked(t *Ticket, now time.Duration) {
	m.asking--
	t.state, t.status, t.grantedAt = held, fairqueue.Granted, now
	if t.Queued {
		t.Waited = now - t.askedAt
	}
	if t.ttl > 0 {
		m.startLifeLocked(t)
	}
	await.Signal(t.wake)
}

func (m *Manager) refuseLocked(t *Ticket, why Refusal) {
	t.status, t.refusal = fairqueue.Refused, why
	m.endLocked(t, 0)
	await.Signal(t.wake)
}

func (m *Manager) evictLocked(t *Ticket) {
	if t.ttl > 0 {
		m.finishLocked(t, End{How: Evicted}, nil)
		return
	}
	m.endLocked(t, t.claim.Cost)
	m.after = append(m.after, t.holder.Lost)
}

// endLocked forgets a ticket, and returns the message that makes Redis forget it
// too, if one is needed.
func (m *Manager) endLocked(t *Ticket, cost int64) *message {
	if t.state == ended {
		return nil
	}
	if t.state == asking {
		m.asking--
	}
	t.state = ended
	delete(m.tickets, t.claim.ID)
	m.unmarkLocked(t)
	if t.timer != nil {
		t.timer.Stop()
	}
	if m.local != nil && t.enrolled {
		m.local.Release(m.now(), t.claim.ID, cost)
	}
	if !t.sent {
		return nil
	}
	return m.postLocked(&message{op: wire.SlotsOp{Op: wire.Drop, ID: t.claim.ID, Cost: new(cost)}})
}
