// Package slots hands out one node's part of the deployment's slots.
//
// Redis decides, by the rules of package fairqueue. The node sends it the state
// of its claims in batches, one batch at a time, and hears back events. Its
// claims live as long as it keeps calling, except those with a ttl, which
// outlive it. Without Redis, and in an outage, a local queue decides instead;
// afterwards the node states all its claims again, so that Redis counts exactly
// the work that is running.
//
// A claim that no limit bounds is granted without asking. Redis is told of it
// only if it lasts: after 50 ms if it has a ttl, since any node must then be
// able to end it, and otherwise after a second.
//
// A busy tenant's released slot is kept for its next request (keep.go). A claim
// that such slots may be in the way of is sent again once Redis has recalled them
// (deferred.go).
package slots

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
)

// Manager is the slots of one node. It is safe for concurrent use. Its callbacks
// run without its lock, except [Holder.Terms].
type Manager struct {
	shared    wire.SlotStore
	onFailure wire.OnFailure
	onEnd     func(End)
	prefix    string // of the ids that this node makes

	poke, listen chan struct{}
	stop         context.CancelFunc
	background   sync.WaitGroup

	mu           sync.Mutex
	origin       time.Time
	limits       fairqueue.Limits
	guardTimeout time.Duration
	tickets      map[string]*Ticket
	issued       uint64
	asking       int
	local        *fairqueue.Queue // decides while it is not nil
	closed       bool
	after        []func() // to run once the lock is let go
	sender
	keeper
}

// New returns a manager. onEnd settles the permits with a ttl: each is passed to
// it on one node, once. shared is nil on a node without Redis.
func New(shared wire.SlotStore, onFailure wire.OnFailure, onEnd func(End)) *Manager {
	ctx, stop := context.WithCancel(context.Background())
	m := &Manager{
		shared: shared, onFailure: onFailure, onEnd: onEnd, stop: stop, origin: time.Now(),
		poke: make(chan struct{}, 1), listen: make(chan struct{}, 1), tickets: map[string]*Ticket{},
	}
	if shared == nil {
		m.local = fairqueue.New(m.limits, m.hearLocalLocked)
		return m
	}
	m.posted, m.deferred = map[string]int{}, map[laneKey][]*message{}
	m.lanes, m.kept = map[laneKey]*lane{}, map[*Ticket]struct{}{}
	m.prefix = shared.Self().ID + "-"
	m.background.Go(func() { m.send(ctx) })
	m.background.Go(func() { m.awaitMail(ctx) })
	return m
}

func (m *Manager) now() time.Duration { return time.Since(m.origin) }

func (m *Manager) unlock() {
	after := m.after
	m.after = nil
	m.mu.Unlock()
	for _, f := range after {
		f()
	}
}

func (m *Manager) nextIDLocked() string {
	m.issued++
	var room [32]byte
	return string(strconv.AppendUint(append(room[:0], m.prefix...), m.issued, 36))
}

// SetLimits changes the limits on all tenants together, and how long a claim
// waits for the guards.
func (m *Manager) SetLimits(limits fairqueue.Limits, guardTimeout time.Duration) {
	m.mu.Lock()
	defer m.unlock()
	if limits != m.limits {
		m.stopKeepingLocked()
	}
	m.limits, m.guardTimeout = limits, guardTimeout
	m.reconsiderLocked()
	if m.local != nil {
		m.local.SetLimits(m.now(), m.localLimitsLocked())
	} else if m.asking > 0 {
		await.Signal(m.poke)
	}
}

// Reconsider reads the terms of every claim again, after a change of policy.
func (m *Manager) Reconsider() {
	m.mu.Lock()
	defer m.unlock()
	m.reconsiderLocked()
}

func (m *Manager) reconsiderLocked() {
	var changed []*Ticket
	for _, t := range m.tickets {
		if t.state == idle {
			continue // its terms are compared when it is reused
		}
		own, fallback := t.holder.Terms()
		fresh := own != t.claim.Terms || fallback != t.fallback
		t.claim.Terms, t.fallback = own, fallback
		if fresh {
			m.giveBackLocked(t)
		}
		if t.state == asking && fresh || !t.enrolled && m.boundLocked(t) {
			changed = append(changed, t)
		}
	}
	m.stateAllLocked(changed)
}

// stateAllLocked calls stateLocked for each ticket: first those that hold slots, and
// then those that wait, oldest first.
func (m *Manager) stateAllLocked(tickets []*Ticket) {
	slices.SortFunc(tickets, func(a, b *Ticket) int {
		return cmp.Or(cmp.Compare(b.state, a.state), cmp.Compare(a.number, b.number))
	})
	for _, t := range tickets {
		m.stateLocked(t)
	}
}

// stateLocked passes a ticket's state to the queue that decides: the one in Redis, or
// the local one if there is no Redis or it is down.
func (m *Manager) stateLocked(t *Ticket) {
	t.enrolled = true
	switch {
	case t.state == ended:
	case m.local == nil:
		m.postTicketLocked(t)
	case t.state == held:
		m.local.Adopt(m.now(), m.localClaimLocked(t))
	default:
		m.local.Acquire(m.now(), m.localClaimLocked(t))
	}
}

func (m *Manager) allLocked() []*Ticket { return slices.Collect(maps.Values(m.tickets)) }

// boundLocked reports whether any limit applies to a ticket.
func (m *Manager) boundLocked(t *Ticket) bool {
	terms, l := t.claim.Terms, m.limits
	if m.local != nil {
		terms = m.localClaimLocked(t).Terms
	}
	if t.claim.Passive {
		l = fairqueue.Limits{}
	}
	return terms.SurfaceCap != fairqueue.Cap{} || terms.ClassCap != fairqueue.Cap{} || l.MaxInFlight > 0 || l.Units > 0 ||
		t.claim.Class == fairqueue.Reads && l.Reads > 0 || t.claim.Class == fairqueue.Writes && l.Writes > 0
}

// Close refuses the claims that wait and ends those that live with this node.
// Permits with a ttl stay in Redis for other nodes to end; without Redis, they
// expire now.
func (m *Manager) Close() error {
	m.mu.Lock()
	m.closed = true
	m.stopKeepingLocked()
	m.outbox = append(m.outbox, m.takeDeferredLocked()...)
	for _, t := range m.allLocked() {
		if t.state == asking {
			m.refuseLocked(t, Refusal{Unavailable: true})
		}
	}
	for _, t := range m.allLocked() {
		switch {
		case t.ttl == 0:
			m.evictLocked(t)
		case m.local != nil && !t.sentTTL:
			t.sent = false // whatever Redis has of it goes with this node
			m.finishLocked(t, End{How: Expired}, nil)
		case !t.enrolled:
			m.stateLocked(t)
		}
	}
	m.unlock()

	m.stop()
	m.background.Wait()
	if m.shared == nil {
		return nil
	}
	defer m.settling.Wait()
	return m.sendLast()
}
