package slots

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/await"
)

const (
	// A deferred message is sent again after half the time that it has waited, within
	// these bounds. A recall normally takes two round trips. The upper bound is well
	// within the pause for which Redis lets nobody keep the recalled slots again.
	soonestRetry, latestRetry = time.Millisecond, 50 * time.Millisecond

	// slowRecall is enough for a recall that the bell did not announce.
	slowRecall = 2 * sweepEvery

	// longestDeferral bounds the wait for recalls. It is a last resort, since Redis stops
	// waiting for a node that has been silent for a second.
	longestDeferral = 2 * time.Second
)

// outOfPatienceLocked reports whether an operation that has waited so long must be
// answered, whatever slots are kept.
func (m *Manager) outOfPatienceLocked(waited time.Duration) bool {
	return m.closed || waited >= longestDeferral
}

// deferClaimLocked sets aside a claim that Redis has deferred. t may be nil.
func (m *Manager) deferClaimLocked(t *Ticket, dimension string) {
	if t != nil && t.state == asking {
		t.sent = t.resent // Redis has stored nothing of this try
		t.sentTTL = t.sentTTL && t.sent
		t.refusal.Dimension = dimension
		m.deferLocked(t.laneKey(), &message{ticket: t}, t.askedAt)
	}
}

// deferBehindLocked sets aside a new claim if an earlier one of its lane is deferred, so
// that they keep their order. It reports whether it did.
func (m *Manager) deferBehindLocked(msg *message) bool {
	t := msg.ticket
	if t.state != asking || t.sent || m.deferred[t.laneKey()] == nil {
		return false
	}
	m.deferLocked(t.laneKey(), msg, t.askedAt)
	return true
}

// deferLocked sets a message aside until its lane's next try. A count or an eviction
// has a key without a surface.
func (m *Manager) deferLocked(key laneKey, msg *message, askedAt time.Duration) {
	if m.closed {
		msg.finish(false)
		return
	}
	if m.deferred[key] == nil {
		pause := min(max((m.now()-askedAt)/2, soonestRetry), latestRetry)
		time.AfterFunc(pause, func() { m.retry(key) })
	}
	m.deferred[key] = append(m.deferred[key], msg)
}

// retry posts a lane's deferred messages again, ahead of its later claims.
func (m *Manager) retry(key laneKey) {
	m.mu.Lock()
	defer m.unlock()
	for _, from := range [...]*[]*message{&m.outbox, &m.backlog} {
		*from = slices.DeleteFunc(*from, func(msg *message) bool {
			later := msg.ticket != nil && msg.ticket.laneKey() == key && m.deferBehindLocked(msg)
			if later {
				m.countPostedLocked(msg.ticket, false)
			}
			return later
		})
	}
	for _, msg := range m.deferred[key] {
		if msg.ticket == nil {
			m.outbox = append(m.outbox, msg)
			await.Signal(m.poke)
		} else if msg.ticket.state == asking {
			m.postTicketLocked(msg.ticket)
		}
	}
	delete(m.deferred, key)
}

// takeDeferredLocked removes and returns all deferred messages.
func (m *Manager) takeDeferredLocked() (all []*message) {
	for _, messages := range m.deferred {
		all = append(all, messages...)
	}
	clear(m.deferred)
	return all
}
