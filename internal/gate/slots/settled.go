package slots

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// settledLife is how long a node remembers the permits that it has settled. It must
	// outlast a failover: Sentinel lets a deposed master take writes for about ten
	// seconds.
	settledLife = 15 * time.Second

	// maxSettled bounds them. Past it the oldest go, which a replica is least
	// likely to have missed.
	maxSettled = 20_000
)

// settled is the permits with a ttl that this node has lately seen settled. A Redis
// that loses its latest writes may have them again, and would hand them out to be
// settled a second time.
type settled struct {
	ids    map[string]struct{}
	order  []settlement // oldest first
	buried int          // how many of those Redis has been told of
}

type settlement struct {
	id string
	at time.Duration
}

// add notes a permit, and reports whether it is new.
func (s *settled) add(now time.Duration, id string) bool {
	if _, known := s.ids[id]; known {
		return false
	}
	if s.ids == nil {
		s.ids = map[string]struct{}{}
	}
	if len(s.order) == maxSettled {
		s.dropOldest()
	}
	s.ids[id], s.order = struct{}{}, append(s.order, settlement{id, now})
	return true
}

// expire forgets settlements older than settledLife. Call it only when Redis is known
// to have lost nothing, so that they are remembered through an outage of any length.
func (s *settled) expire(now time.Duration) {
	for len(s.order) > 0 && now-s.order[0].at > settledLife {
		s.dropOldest()
	}
	if len(s.order) == 0 {
		*s = settled{}
	}
}

func (s *settled) dropOldest() {
	delete(s.ids, s.order[0].id)
	s.order, s.buried = s.order[1:], max(s.buried-1, 0)
}

// reportSettledLocked tells a Redis that has lost writes which permits are already
// settled, so that none is settled twice. If this node's own writes were lost, it
// sends all that it remembers; otherwise, only those that it has not sent yet.
func (m *Manager) reportSettledLocked(reply wire.SlotsReply) {
	s := &m.settled
	if reply.Lost {
		s.buried = 0
	}
	if m.epoch != "" && (reply.Lost || reply.Epoch != m.epoch) {
		for _, newest := range slices.Backward(s.order[s.buried:]) {
			m.buryLocked(newest.id)
		}
		s.buried = len(s.order)
	} else {
		s.expire(m.now())
	}
	m.epoch = reply.Epoch
}

// buryLocked tells Redis that a permit is settled and must not come back. The message
// goes to the backlog, so that it delays no claim.
func (m *Manager) buryLocked(id string) {
	if len(m.backlog) < maxMessages {
		m.backlog = append(m.backlog, &message{op: wire.SlotsOp{Op: wire.Bury, ID: id}})
		await.Signal(m.poke)
	}
}
