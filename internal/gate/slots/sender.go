package slots

import (
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// callEvery is the heartbeat of a node that has claims. The script gives a
	// node seven seconds.
	callEvery = time.Second

	// retryEvery is how often a node in an outage looks at the breaker.
	retryEvery = 100 * time.Millisecond

	// batchSize keeps a call to a few milliseconds of Redis's time.
	batchSize = 128
)

// sender is the manager's side of the calls to Redis.
type sender struct {
	outbox []*message
	// backlog holds the claims of tenants that have a batch's worth in the outbox
	// already, so that a flood from one does not delay the others.
	backlog  []*message
	posted   map[string]int         // claims in either, by tenant
	deferred map[laneKey][]*message // waiting for a recall, in order
	settling sync.WaitGroup
	settled  settled

	seq, ack   uint64
	epoch      string // of the last answer
	errorsSeen uint64 // shared.Errors() at the last answer
	retryAt    time.Duration
}

// send makes the node's calls until ctx ends.
func (m *Manager) send(ctx context.Context) {
	beat := time.NewTicker(callEvery)
	defer beat.Stop()
	for {
		var retry <-chan time.Time
		m.mu.Lock()
		if m.local != nil {
			retry = time.After(retryEvery)
		}
		m.unlock()

		select {
		case <-ctx.Done():
			return
		case <-m.poke:
		case <-retry:
		case <-beat.C:
			m.enrolOld()
		}
		_ = m.call(false) // a failure starts an outage, which the breaker reports
	}
}

// enrolOld tells Redis of the claims that were granted without asking it, because no
// limit bounds them, once they have lasted for callEvery.
func (m *Manager) enrolOld() {
	m.mu.Lock()
	defer m.unlock()
	now := m.now()
	for _, t := range m.tickets {
		if !t.enrolled && now-t.askedAt >= callEvery {
			m.stateLocked(t)
		}
	}
}

func (m *Manager) sendLast() error {
	for {
		m.mu.Lock()
		last, told := len(m.outbox) <= batchSize, m.seq > 0 || len(m.outbox) > 0
		m.unlock()
		if !told {
			return nil
		}
		if err := m.call(last); err != nil || last {
			return err
		}
	}
}

// call sends a batch from the outbox. With none, it keeps the node's claims
// alive, fetches its mail, and learns whether Redis has lost what it settled.
func (m *Manager) call(leaving bool) error {
	m.mu.Lock()
	defer m.unlock()
	if m.followLocked(); m.local != nil {
		if len(m.outbox) == 0 {
			return nil
		}
		return wire.ErrUnavailable
	}
	batch, ops := m.nextBatchLocked()
	if len(ops) == 0 && !leaving && len(m.settled.order) == 0 && !m.anySentLocked() {
		return nil
	}
	m.seq++
	errors, sentAt := m.shared.Errors(), m.now()
	request := wire.SlotsCall{Seq: m.seq, Ack: m.ack, CutOff: errors != m.errorsSeen, Leaving: leaving, Limits: m.limits, Ops: ops}

	m.unlock()
	reply, err := m.shared.Slots(context.Background(), request)
	m.mu.Lock()

	// If an outage began during the call, the local queue has already decided, so the
	// reply is ignored. It is not acknowledged, so Redis sends its events again.
	if err != nil || m.local != nil {
		m.outbox = append(batch, m.outbox...)
		m.retryAt = m.now() + retryEvery
		m.fallBackLocked()
		return err
	}
	m.ack, m.errorsSeen = request.Seq, errors
	m.reuseUntil = sentAt + trustFor
	m.applyLocked(batch, reply)
	return nil
}

func (m *Manager) anySentLocked() bool {
	for _, t := range m.tickets {
		if t.sent {
			return true
		}
	}
	return false
}

func (m *Manager) nextBatchLocked() (batch []*message, ops []wire.SlotsOp) {
	for _, from := range [...]*[]*message{&m.outbox, &m.backlog} {
		size := min(len(*from), batchSize-len(batch))
		if batch, *from = append(batch, (*from)[:size]...), (*from)[size:]; len(*from) > 0 {
			await.Signal(m.poke)
		}
	}
	now := m.now()
	for _, e := range batch {
		t := e.ticket
		if t == nil {
			e.op.Now = e.asksAboutTenant() && m.outOfPatienceLocked(now-e.askedAt)
			ops = append(ops, e.op)
			continue
		}
		if m.countPostedLocked(t, false); t.state == ended || m.deferBehindLocked(e) {
			continue
		}
		t.sent, t.resent, t.sentTTL = true, t.sent, t.ttl > 0
		claim := &wire.SlotsClaim{Claim: t.claim, TTL: t.ttl.Milliseconds(), FullTTL: t.ttl.Milliseconds(), Note: t.note, Queued: t.Queued}
		if t.state == asking {
			claim.Waited = (now - t.askedAt).Milliseconds()
			ops = append(ops, wire.SlotsOp{Op: wire.Acquire, Claim: claim, Keep: t.lane != nil, Now: m.outOfPatienceLocked(now - t.askedAt)})
			continue
		}
		claim.Waited, claim.Held = t.Waited.Milliseconds(), (now - t.grantedAt).Milliseconds()
		if t.ttl > 0 {
			claim.TTL = max(1, (t.expiresAt - now).Milliseconds())
		}
		ops = append(ops, wire.SlotsOp{Op: wire.Adopt, Claim: claim, Epoch: t.epoch})
	}
	return batch, ops
}

// awaitMail wakes the sender when Redis has events for this node, such as the grant of
// a slot that another node freed. Redis signals that on a list, the bell. The node
// blocks on the bell only while it has claims that wait, or slots that may be recalled.
func (m *Manager) awaitMail(ctx context.Context) {
	for ctx.Err() == nil {
		m.mu.Lock()
		waiting := (m.asking > 0 || len(m.kept) > 0) && m.local == nil
		m.unlock()
		var pause <-chan time.Time
		if waiting {
			rung, err := m.shared.AwaitBell(ctx)
			if rung {
				await.Signal(m.poke)
			}
			if err == nil {
				continue
			}
			pause = time.After(retryEvery)
		}
		select {
		case <-ctx.Done():
		case <-m.listen:
		case <-pause:
		}
	}
}
