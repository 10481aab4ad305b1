package slots

import (
	"cmp"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/await"
)

// trustFor is how long after an answered call a kept slot may be reused. It is far
// less than the seven seconds after which Redis gives away a silent node's slots, so
// a node that was frozen reuses none that it has lost.
const trustFor = time.Second

// keeper is the manager's side of kept slots. A kept slot is a claim that Redis lets
// this node use for one request after another, until it recalls it. Redis counts it
// all the while, so no limit is exceeded. slots_keep.lua is the other side.
type keeper struct {
	lanes      map[laneKey]*lane
	kept       map[*Ticket]struct{} // in use or idle
	sweeps     uint64
	reuseUntil time.Duration
}

// keeping is the part of a ticket that concerns kept slots.
type keeping struct {
	lane      *lane  // set while it is kept, or asks to be
	room      int64  // the units that Redis counts for it, which a later request need not fill
	idleSince uint64 // the number of sweeps at its release
	keepable  bool   // it is the kind of claim whose slot can be kept
	kept      bool
}

// reuseLocked grants a request an idle slot. If there is none, it returns nil and
// whether the request's own ticket is to be kept. A claim that has an id of its own
// has a ttl, or will get one, and is never kept; nor is a connection.
func (m *Manager) reuseLocked(r *Request, now time.Duration) (*Ticket, keeping) {
	c := &r.Claim
	if m.local != nil || c.ID != "" || c.Passive {
		return nil, keeping{}
	}
	fresh := keeping{keepable: true, room: c.Units}
	l := m.lanes[laneKey{c.Tenant, c.Surface}]
	if l == nil {
		return nil, fresh
	}

	if t := l.takeIdle(c.Units); t != nil {
		l.warm()
		if t.room >= c.Units && t.claim.Terms == c.Terms && now < m.reuseUntil {
			m.issued++
			t.state, t.holder, t.number = held, r.Holder, m.issued
			t.claim.Units, t.claim.Cost = c.Units, c.Cost
			t.askedAt, t.grantedAt = now, now
			return t, keeping{}
		}
		m.giveBackLocked(t) // the request's own slot takes its place
	} else if l.freed > 0 {
		l.freed--
		l.warm()
	}
	if l.busy && m.shared.Upgraded() { // nodes of the first release cannot recall
		fresh.lane = l
	}
	return nil, fresh
}

// keepLocked is told of each release, and reports whether the slot stays on this node.
func (m *Manager) keepLocked(t *Ticket) bool {
	switch {
	case t.state != held:
		return t.state == idle
	case t.kept:
		t.state, t.holder, t.idleSince = idle, nil, m.sweeps
		t.lane.idle = append(t.lane.idle, t)
		return true
	case t.keepable && t.sent && m.local == nil:
		l := m.laneLocked(t.laneKey())
		l.freed++
		l.freedAt = m.sweeps
	}
	return false
}

// laneLocked returns a lane, which it adds if need be. Sweeps run while there are lanes.
func (m *Manager) laneLocked(key laneKey) *lane {
	l := m.lanes[key]
	if l == nil {
		if len(m.lanes) == 0 {
			time.AfterFunc(sweepEvery, m.sweep)
		}
		l = &lane{}
		m.lanes[key] = l
	}
	return l
}

// markLocked notes that Redis has granted a ticket as a kept slot.
func (m *Manager) markLocked(t *Ticket) {
	if t.lane == nil || !t.lane.busy { // things have changed since it asked
		t.lane = nil
		m.stateLocked(t)
		return
	}
	t.kept = true
	m.kept[t] = struct{}{}
	await.Signal(m.listen)
}

func (m *Manager) unmarkLocked(t *Ticket) {
	if t.kept {
		delete(m.kept, t)
	}
	t.kept, t.lane = false, nil
}

// giveBackLocked stops keeping a slot. An idle one is dropped, and one in use becomes
// the ordinary claim of the request that has it.
func (m *Manager) giveBackLocked(t *Ticket) {
	kept := t.kept
	m.unmarkLocked(t)
	if t.state == idle {
		m.endLocked(t, 0)
	} else if kept {
		m.stateLocked(t)
	}
}

// giveBackIfLocked gives back the kept slots that match, in the order of their last use.
func (m *Manager) giveBackIfLocked(matches func(*Ticket) bool) {
	var due []*Ticket
	for t := range m.kept {
		if matches(t) {
			due = append(due, t)
		}
	}
	slices.SortFunc(due, func(a, b *Ticket) int { return cmp.Compare(a.number, b.number) })
	for _, t := range due {
		m.giveBackLocked(t)
	}
}

// recallLocked gives back a tenant's kept slots, or everyone's if tenant is empty.
func (m *Manager) recallLocked(tenant string) {
	m.giveBackIfLocked(func(t *Ticket) bool { return tenant == "" || t.claim.Tenant == tenant })
}

// stopKeepingLocked gives back every kept slot, and those that have been asked for as
// soon as they come.
func (m *Manager) stopKeepingLocked() {
	m.recallLocked("")
	for _, t := range m.tickets {
		t.lane = nil
	}
}
