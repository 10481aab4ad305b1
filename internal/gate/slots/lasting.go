package slots

import (
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// enrolAfter is how long a node waits before it tells Redis of a permit that has a ttl
	// and that no limit bounds. If another node is asked to renew the permit sooner, it
	// tries again, up to renewRetries times.
	enrolAfter   = 50 * time.Millisecond
	renewRetries = 3

	// maxMessages bounds the releases and renewals that wait for Redis.
	maxMessages = 100_000
)

// ErrUnknown is the error for a permit that has ended, or never was.
var ErrUnknown = errors.New("no such permit")

// How is the way in which a permit ended.
type How string

// The ways.
const (
	Released How = "released"
	Expired  How = "expired"
	Evicted  How = "evicted"
)

// End is the end of a permit with a ttl.
type End struct {
	ID  string
	How How
	// Note is from the request, and Actual from the release.
	Note, Actual string
	Queued       bool
	Waited, Held time.Duration
}

// lasting is the part of a ticket that has a ttl.
type lasting struct {
	ttl       time.Duration
	note      string
	sentTTL   bool // Redis may know that it has one
	expiresAt time.Duration
	timer     *time.Timer
}

func (m *Manager) startLifeLocked(t *Ticket) {
	t.expiresAt = t.grantedAt + t.ttl
	first := t.ttl
	if m.shared != nil && !t.enrolled {
		first = min(first, enrolAfter)
	}
	t.timer = time.AfterFunc(first, func() { m.age(t) })
}

// Outlive gives a ttl to a ticket that has none, once its holder has ended a
// further wait. It reports false if the ticket has been lost meanwhile.
func (t *Ticket) Outlive(ttl time.Duration, note string, waited time.Duration, queued bool) bool {
	m := t.manager
	m.mu.Lock()
	defer m.unlock()
	if m.followLocked(); t.state != held {
		return false
	}
	// Without an epoch, Redis takes the permit even if it has just evicted the
	// claim, which nobody would settle.
	t.ttl, t.note, t.epoch = ttl, note, ""
	t.grantedAt, t.Waited, t.Queued = m.now(), waited, queued
	m.startLifeLocked(t)
	if t.enrolled && m.local == nil {
		m.postTicketLocked(t)
	}
	return true
}

func (m *Manager) age(t *Ticket) {
	m.mu.Lock()
	defer m.unlock()
	switch left := t.expiresAt - m.now(); {
	case t.state != held || m.closed:
	case left > 0:
		if m.shared != nil && !t.enrolled {
			m.stateLocked(t)
		}
		t.timer.Reset(left)
	case t.sent && m.local == nil:
		// Another node may have renewed it, so Redis decides.
		await.Signal(m.poke)
		t.timer.Reset(callEvery)
	default:
		m.finishLocked(t, End{How: Expired}, nil)
	}
}

// finishLocked ends one of this node's permits with a ttl. If Redis knows of the
// permit, Redis chooses the node that settles it, and the result is the message that
// asks. Otherwise this node settles it, and the result is nil.
func (m *Manager) finishLocked(t *Ticket, end End, cost *int64) *message {
	end.ID, end.Note, end.Queued, end.Waited, end.Held = t.claim.ID, t.note, t.Queued, t.Waited, m.now()-t.grantedAt
	sent := t.sent
	m.loseLocked(t, cost)
	if !sent {
		m.after = append(m.after, func() { m.onEnd(end) })
		return nil
	}
	op := wire.SlotsOp{Op: wire.Release, ID: end.ID, Tenant: t.claim.Tenant, Cost: cost, Actual: end.Actual}
	if end.How == Expired {
		op = wire.SlotsOp{Op: wire.Check, ID: end.ID}
	}
	return m.postLocked(&message{op: op, ended: t, end: end})
}

// loseLocked forgets a permit with a ttl, and says nothing to Redis.
func (m *Manager) loseLocked(t *Ticket, cost *int64) {
	if cost == nil {
		cost = &t.claim.Cost
	}
	t.sent = false
	m.endLocked(t, *cost)
	m.after = append(m.after, t.holder.Lost)
}

// Finish releases a permit with a ttl, whichever node issued it. An unknown id is
// no error. In an outage the release is kept, and made once Redis is back. cost
// is the actual service, or nil for the estimate.
func (m *Manager) Finish(ctx context.Context, tenant, id, actual string, cost *int64) error {
	m.mu.Lock()
	m.followLocked()
	var e *message
	switch t := m.lastingLocked(id); {
	case t != nil:
		e = m.finishLocked(t, End{How: Released, Actual: actual}, cost)
	case m.shared == nil:
	case m.closed || len(m.outbox) >= maxMessages:
		m.unlock()
		return wire.ErrUnavailable
	default:
		e = m.postLocked(&message{op: wire.SlotsOp{Op: wire.Release, ID: id, Tenant: tenant, Cost: cost, Actual: actual}})
	}
	m.unlock()
	if e != nil {
		e.await(ctx)
	}
	return nil
}

// Renew makes a permit last for ttl from now, or for its own ttl if that is
// zero, and returns that time. In an outage only the node that issued a permit
// can vouch for it; another returns an error, and tries later all the same.
func (m *Manager) Renew(ctx context.Context, id string, ttl time.Duration) (time.Duration, error) {
	op := wire.SlotsOp{Op: wire.Renew, ID: id, TTL: ttl.Milliseconds()}
	for tries := 0; ; tries++ {
		m.mu.Lock()
		m.followLocked()
		t := m.lastingLocked(id)
		if t != nil {
			if ttl == 0 {
				ttl = t.ttl
			}
			m.extendLocked(t, ttl)
		}
		switch {
		case t != nil && !t.sent:
			m.unlock()
			return ttl, nil
		case m.shared == nil:
			m.unlock()
			return 0, ErrUnknown
		}

		answer, err := m.askAndUnlock(ctx, op)
		switch {
		case err != nil && t != nil:
			return ttl, nil
		case err != nil:
			return 0, err
		case answer.Status == wire.Renewed:
			return time.Duration(answer.TTL) * time.Millisecond, nil
		case tries == renewRetries:
			return 0, ErrUnknown
		}
		time.Sleep(enrolAfter)
	}
}

func (m *Manager) lastingLocked(id string) *Ticket {
	if t := m.tickets[id]; t != nil && t.state == held && t.ttl > 0 {
		return t
	}
	return nil
}

func (m *Manager) extendLocked(t *Ticket, ttl time.Duration) {
	t.expiresAt = m.now() + ttl
	if t.enrolled || m.shared == nil {
		t.timer.Reset(ttl)
	}
}
