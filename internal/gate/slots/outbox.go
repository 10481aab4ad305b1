package slots

import (
	"context"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// errand is something to tell Redis: the state of a ticket, or else op.
type errand struct {
	ticket *Ticket
	op     wire.SlotsOp

	// ended is this node's permit that op ends, and end its settlement in case
	// Redis turns out not to have it.
	ended *Ticket
	end   End

	done     chan struct{} // closed when it is answered, or an outage begins
	finished bool
	answered bool
	answer   wire.SlotsEvent
}

// keeps reports whether the errand is still worth running after an outage.
func (e *errand) keeps() bool { return e.op.Op != wire.Count && e.op.Op != wire.Evict }

func (e *errand) finish(answered bool) {
	if !e.finished && e.done != nil {
		e.finished, e.answered = true, answered
		close(e.done)
	}
}

func finishAll(errands []*errand) {
	for _, e := range errands {
		e.finish(true)
	}
}

// await reports whether the errand was answered.
func (e *errand) await(ctx context.Context) bool { return await.Event(ctx, e.done) && e.answered }

func (m *Manager) postLocked(e *errand) *errand {
	e.done = make(chan struct{})
	m.outbox = append(m.outbox, e)
	if m.local != nil || m.closed {
		e.finish(false)
	}
	await.Signal(m.poke)
	return e
}

func (m *Manager) postTicketLocked(t *Ticket) {
	if t.posted {
		return
	}
	m.countPostedLocked(t, true)
	if t.state == asking && m.posted[t.claim.Tenant] > batchSize {
		m.backlog = append(m.backlog, &errand{ticket: t})
	} else {
		m.outbox = append(m.outbox, &errand{ticket: t})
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
	e := &errand{op: op}
	if m.store == nil || m.local != nil && !e.keeps() || len(m.outbox) >= maxErrands {
		m.unlock()
		return wire.SlotsEvent{}, wire.ErrUnavailable
	}
	m.postLocked(e)
	m.unlock()
	if !e.await(ctx) {
		return wire.SlotsEvent{}, wire.ErrUnavailable
	}
	return e.answer, nil
}
