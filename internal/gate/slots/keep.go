package slots

import (
	"cmp"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// sweepEvery is how often a node looks over its lanes. While it keeps slots it also
	// calls Redis then, so a recall reaches it even if the bell does not.
	sweepEvery = 100 * time.Millisecond

	// idleSweeps is the sweep at which an idle slot is given back: after 0.3 to 0.4 s.
	// With half of that, a tenant whose jobs take 0.2 s often finds its slots just gone.
	idleSweeps = 4

	// laneSweeps is the sweep at which a lane without heat is forgotten, after its last release.
	laneSweeps = 2

	// A lane is busy from when its heat reaches busyHeat, which takes about 40 requests
	// a second, until it falls below coolHeat, at about 20. Even then keeping saves more
	// calls than the sweeps make. maxHeat lets any lane cool within half a second.
	busyHeat, coolHeat, maxHeat = 8, 2, 16

	// trustFor is how long after an answered call a kept slot may be reused. It is far
	// less than the seven seconds after which Redis gives away a silent node's slots, so
	// a node that was frozen reuses none that it has lost.
	trustFor = time.Second
)

// keeper is the manager's side of kept slots. A kept slot is a claim that Redis lets
// this node use for one request after another, until it recalls it. Redis counts it
// all the while, so no limit is exceeded. slots_keep.lua is the other side.
type keeper struct {
	lanes      map[laneKey]*lane
	kept       map[*Ticket]struct{} // in use or idle
	sweeps     uint64
	reuseUntil time.Duration
}

type laneKey struct{ tenant, surface string }

// lane is the recent requests of one tenant on one surface.
type lane struct {
	idle []*Ticket // the latest released is last; some may have ended since

	// heat counts the requests that a kept slot served, or could have. It halves at
	// each sweep. freed is the slots that went back to Redis and that no request has
	// followed yet, and freedAt the sweep after which the latest did.
	heat, freed int
	freedAt     uint64
	busy        bool
}

// keeping is the part of a ticket that concerns kept slots.
type keeping struct {
	keepable  bool  // it is the kind of claim whose slot can be kept
	lane      *lane // set while it is kept, or asks to be
	kept      bool
	room      int64 // the units that Redis counts for it, which a later request need not fill
	idleSince uint64
}

func (t *Ticket) laneKey() laneKey { return laneKey{t.claim.Tenant, t.claim.Surface} }

func (l *lane) warm() {
	l.heat = min(l.heat+1, maxHeat)
	l.busy = l.busy || l.heat >= busyHeat
}

// takeIdle removes the latest idle slot with room for so many units, or if there is
// none, the latest of any size. It returns nil if no slot is idle.
func (l *lane) takeIdle(units int64) *Ticket {
	found := -1
	for i, t := range slices.Backward(l.idle) {
		if t.state == idle && (found < 0 || t.room >= units) {
			found = i
			if t.room >= units {
				break
			}
		}
	}
	if found < 0 {
		return nil
	}
	t := l.idle[found]
	l.idle = slices.Delete(l.idle, found, found+1)
	return t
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

// sweep gives back the slots that are no longer worth keeping, and forgets quiet lanes.
func (m *Manager) sweep() {
	m.mu.Lock()
	defer m.unlock()
	m.sweeps++
	for key, l := range m.lanes {
		l.heat /= 2
		l.busy = l.busy && l.heat >= coolHeat
		l.idle = slices.DeleteFunc(l.idle, func(t *Ticket) bool { return t.state != idle })
		if l.heat == 0 && m.sweeps-l.freedAt >= laneSweeps {
			delete(m.lanes, key)
		}
	}
	upgraded := m.shared.Upgraded()
	m.giveBackIfLocked(func(t *Ticket) bool {
		return !upgraded || !t.lane.busy || t.state == idle && m.sweeps-t.idleSince >= idleSweeps
	})
	m.reportIdleLocked()
	if len(m.lanes) > 0 && !m.closed {
		time.AfterFunc(sweepEvery, m.sweep)
	}
}

// reportIdleLocked tells Redis how many kept slots are idle in each lane that has any,
// so that the capacity watch does not take them for work.
func (m *Manager) reportIdleLocked() {
	reports := map[*lane]*wire.IdleSlots{}
	for t := range m.kept {
		report := reports[t.lane]
		if report == nil {
			report = &wire.IdleSlots{Surface: t.claim.Surface, Class: t.claim.Class}
			reports[t.lane] = report
			m.postLocked(&message{op: wire.SlotsOp{Op: wire.Idle, Tenant: t.claim.Tenant, Idle: report}})
		}
		if t.state == idle {
			report.Slots++
		}
	}
}
