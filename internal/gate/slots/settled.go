package slots

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// settledLife is how long a node vouches for the permits that it has settled.
	// Sentinel lets a deposed master take writes for about ten seconds.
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

// expire is for a moment at which Redis is known to have lost nothing, so that
// no outage outlasts the memory.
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

// vouchLocked tells Redis what is known here to be settled, if it has lost writes:
// all of it if they were this node's, and otherwise what it has not been told yet.
func (m *Manager) vouchLocked(reply wire.SlotsReply) {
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

// buryLocked posts behind the claims that wait.
func (m *Manager) buryLocked(id string) {
	if len(m.backlog) < maxErrands {
		m.backlog = append(m.backlog, &errand{op: wire.SlotsOp{Op: wire.Bury, ID: id}})
		await.Signal(m.poke)
	}
}
