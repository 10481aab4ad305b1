package slots

import (
	"cmp"
	"slices"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/wire"
)

// followLocked switches to the local queue when Redis's breaker opens or a call fails,
// and back to Redis when it has recovered.
func (m *Manager) followLocked() {
	if m.shared == nil {
		return
	}
	switch down := m.shared.Down(wire.ClusterWide) || m.local != nil && m.now() < m.retryAt; {
	case down && m.local == nil:
		m.fallBackLocked()
	case !down && m.local != nil:
		m.local = nil
		m.restateLocked()
		await.Signal(m.poke)
	}
}

// fallBackLocked lets a local queue decide, starting from this node's claims.
func (m *Manager) fallBackLocked() {
	m.stopKeepingLocked()
	m.local = fairqueue.New(fairqueue.Limits{}, m.hearLocalLocked)
	m.local.SetLimits(m.now(), m.localLimitsLocked())

	// Claims are stated afresh after the outage, and questions cannot wait for
	// it. Ends and renewals are kept.
	m.outbox = slices.DeleteFunc(slices.Concat(m.outbox, m.backlog, m.takeDeferredLocked()), func(e *message) bool {
		e.finish(false)
		if e.ticket != nil {
			m.countPostedLocked(e.ticket, false)
		}
		return e.ticket != nil || !e.survivesOutage()
	})
	m.backlog = nil
	if m.onFailure == wire.Closed {
		for _, t := range m.allLocked() {
			if t.state == asking {
				m.refuseLocked(t, Refusal{Unavailable: true})
			}
		}
	}
	m.stateAllLocked(m.allLocked())
	await.Signal(m.poke)
}

// restateLocked tells Redis of every claim that it should know.
func (m *Manager) restateLocked() {
	m.stateAllLocked(slices.DeleteFunc(m.allLocked(), func(t *Ticket) bool { return !t.enrolled }))
}

func (m *Manager) hearLocalLocked(e fairqueue.Event) {
	t := m.tickets[e.ID]
	if e.Status == fairqueue.Refused || e.Status == fairqueue.Evicted {
		t.enrolled = false // the queue has let it go, and must not be called from here
	}
	m.hearLocked(t, e)
}

// part returns this node's part of a bound in an outage, but at least least.
func (m *Manager) part(bound, least int64) int64 {
	if m.shared == nil || bound == 0 {
		return bound
	}
	if m.onFailure == wire.Share {
		nodes := int64(m.shared.Nodes())
		bound = (bound + nodes - 1) / nodes
	}
	return max(bound, least)
}

func (m *Manager) localLimitsLocked() fairqueue.Limits {
	l := m.limits
	l.MaxInFlight, l.Reads, l.Writes, l.Units = m.part(l.MaxInFlight, 1), m.part(l.Reads, 1), m.part(l.Writes, 1), m.part(l.Units, 1)
	return l
}

// fallbackLocked returns the bound that a claim has met on a dimension in an
// outage, and otherwise zero. Of a cap's two bounds it is that on requests, if any.
func (m *Manager) fallbackLocked(t *Ticket, dimension string) int64 {
	if m.shared == nil || m.local == nil {
		return 0
	}
	c, l := m.localClaimLocked(t), m.localLimitsLocked()
	var own fairqueue.Cap
	switch dimension {
	case c.Surface:
		own = c.SurfaceCap
	case c.Class:
		own = c.ClassCap
	}
	bounds := map[string]int64{
		fairqueue.Capacity: l.MaxInFlight, fairqueue.MaxQueue: l.MaxQueue,
		fairqueue.Reads: l.Reads, fairqueue.Writes: l.Writes, fairqueue.Units: l.Units,
	}
	return cmp.Or(own.Requests, own.Units, bounds[dimension])
}

func (m *Manager) localClaimLocked(t *Ticket) fairqueue.Claim {
	c := t.claim
	if m.shared != nil && m.onFailure == wire.Defaults {
		c.Terms = t.fallback
	}
	for _, limit := range [...]*fairqueue.Cap{&c.SurfaceCap, &c.ClassCap} {
		*limit = fairqueue.Cap{Requests: m.part(limit.Requests, 1), Units: m.part(limit.Units, c.Units)}
	}
	return c
}
