package slots

import (
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
)

// applyLocked acts on the events of a reply, and lets go of the callers in batch.
func (m *Manager) applyLocked(batch []*message, reply wire.SlotsReply) {
	answers, ends := map[string]wire.SlotsEvent{}, map[string]End{}
	gone, deferred := map[string]bool{}, map[string]bool{}
	for _, e := range reply.Events {
		t := m.tickets[e.ID]
		switch e.Status {
		case wire.Ended:
			answers[e.ID] = e
			ends[e.ID] = End{e.ID, How(e.How), e.Note, e.Actual, e.Queued, milliseconds(e.Waited), milliseconds(e.Held)}
		case wire.Renewed, wire.Alive, wire.Counted:
			answers[e.ID] = e
			if t != nil && t.state == held && e.Status == wire.Renewed {
				m.extendLocked(t, milliseconds(e.TTL))
			}
		case wire.Gone:
			if gone[e.ID] = true; t != nil && t.state == held {
				m.loseLocked(t, nil)
			}
		case wire.Recall:
			m.recallLocked(e.Tenant)
		case wire.Deferred:
			deferred[e.ID] = true
			m.deferClaimLocked(t, e.Dimension)
		default:
			m.hearRedisLocked(t, e, reply.Epoch)
		}
	}

	// A caller that releases a permit goes on only once it is settled.
	callers := map[string][]*message{}
	for _, e := range batch {
		if e.asksAboutTenant() && deferred[e.op.ID] {
			m.deferLocked(laneKey{tenant: e.op.Tenant}, e, e.askedAt)
			continue
		}
		if e.ticket != nil && gone[e.ticket.claim.ID] {
			m.buryLocked(e.ticket.claim.ID) // it was stated again before its end was heard
		}
		var answered bool
		if e.answer, answered = answers[e.op.ID]; e.ended != nil && !answered && !gone[e.op.ID] && e.ended.epoch != reply.Epoch {
			ends[e.op.ID] = e.end // Redis never had it, or has lost it
		}
		callers[e.op.ID] = append(callers[e.op.ID], e)
	}
	for id, end := range ends {
		if !m.settled.add(m.now(), id) {
			continue
		}
		// Settling may call Redis too. It runs in the background, so that other
		// tenants' claims do not wait for it.
		waiting := callers[id]
		delete(callers, id)
		m.settling.Go(func() {
			m.onEnd(end)
			m.mu.Lock()
			defer m.unlock()
			finishAll(waiting)
		})
	}
	for _, waiting := range callers {
		finishAll(waiting)
	}
	for id := range gone {
		m.settled.add(m.now(), id)
	}
	m.reportSettledLocked(reply)
	if reply.Lost {
		m.stopKeepingLocked()
		m.restateLocked()
	}
}

func (m *Manager) hearRedisLocked(t *Ticket, e wire.SlotsEvent, epoch string) {
	switch {
	case t == nil:
		return
	case e.Status == fairqueue.Granted:
		t.epoch = epoch
	case e.Status == fairqueue.Guarded:
		t.recalling = e.Recalling
	case e.Status == fairqueue.Evicted && t.ttl > 0:
		return // the node that evicted it settles it, and Gone follows
	case e.Status == fairqueue.Evicted, e.Status == fairqueue.Refused && t.state == asking:
		t.sent = t.resent
	}
	m.hearLocked(t, e.Event)
	if e.Kept && t.state == held {
		m.markLocked(t)
	}
}

func milliseconds(n int64) time.Duration { return time.Duration(n) * time.Millisecond }
