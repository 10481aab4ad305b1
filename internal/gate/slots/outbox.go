package slots

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// message is one entry of the outbox, which waits to be sent to Redis. If ticket is
// set, the message carries the state that the ticket has at the time of sending.
// Otherwise it carries op.
type message struct {
	ticket  *Ticket
	op      wire.SlotsOp
	askedAt time.Duration // of an op whose answer is waited for

	// If op ends a permit of this node, ended is that permit. Redis normally replies with
	// the settlement; end is used instead if Redis does not have the permit.
	ended *Ticket
	end   End

	done     chan struct{} // closed when it is answered, or an outage begins
	finished bool
	answered bool
	answer   wire.SlotsEvent
}

// asksAboutTenant reports whether the message is a count or an eviction.
func (msg *message) asksAboutTenant() bool { return msg.op.Op == wire.Count || msg.op.Op == wire.Evict }

// survivesOutage reports whether the message is still worth sending after an outage. A
// count or an eviction is not, because its caller has gone by then.
func (msg *message) survivesOutage() bool { return !msg.asksAboutTenant() }

func (msg *message) finish(answered bool) {
	if !msg.finished && msg.done != nil {
		msg.finished, msg.answered = true, answered
		close(msg.done)
	}
}

func finishAll(messages []*message) {
	for _, msg := range messages {
		msg.finish(true)
	}
}

// await reports whether the message was answered.
func (msg *message) await(ctx context.Context) bool {
	return await.Event(ctx, msg.done) && msg.answered
}

// postLocked adds a message to the outbox and wakes the sender. In an outage, or after
// Close, nobody should wait for the answer, so the message is finished at once.
func (m *Manager) postLocked(msg *message) *message {
	msg.done = make(chan struct{})
	m.outbox = append(m.outbox, msg)
	if m.local != nil || m.closed {
		msg.finish(false)
	}
	await.Signal(m.poke)
	return msg
}

// postTicketLocked arranges for Redis to be sent the ticket's state. A ticket is in
// the outbox or the backlog at most once.
func (m *Manager) postTicketLocked(t *Ticket) {
	if t.posted {
		return
	}
	m.countPostedLocked(t, true)
	if t.state == asking && m.posted[t.claim.Tenant] > batchSize {
		m.backlog = append(m.backlog, &message{ticket: t})
	} else {
		m.outbox = append(m.outbox, &message{ticket: t})
	}
	await.Signal(m.poke)
}

func (m *Manager) countPostedLocked(t *Ticket, posted bool) {
	tenant := t.claim.Tenant
	switch {
	case posted == t.posted:
	case posted:
		m.posted[tenant]++
	case m.posted[tenant] == 1:
		delete(m.posted, tenant)
	default:
		m.posted[tenant]--
	}
	t.posted = posted
}

// askAndUnlock runs op, and returns the event that answers it, if any.
func (m *Manager) askAndUnlock(ctx context.Context, op wire.SlotsOp) (wire.SlotsEvent, error) {
	m.followLocked()
	msg := &message{op: op, askedAt: m.now()}
	if m.shared == nil || m.local != nil && !msg.survivesOutage() || len(m.outbox) >= maxMessages {
		m.unlock()
		return wire.SlotsEvent{}, wire.ErrUnavailable
	}
	m.postLocked(msg)
	m.unlock()
	if !msg.await(ctx) {
		return wire.SlotsEvent{}, wire.ErrUnavailable
	}
	return msg.answer, nil
}
