package slots

import (
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// sweepEvery is how often a node looks over its lanes. While it keeps slots it also
	// calls Redis then, so a recall reaches it even if the bell does not.
	sweepEvery = 100 * time.Millisecond

	// idleSweeps is the sweep at which an idle slot is given back: after 0.3 to 0.4 s.
	// With half of that, a tenant whose jobs take 0.2 s often finds its slots just gone.
	idleSweeps = 4

	// laneSweeps is the sweep after its last release at which a lane without heat is
	// forgotten. The first may follow the release at once.
	laneSweeps = 2
)

// sweep gives back the slots that are no longer worth keeping, and forgets quiet lanes.
func (m *Manager) sweep() {
	m.mu.Lock()
	defer m.unlock()
	m.sweeps++
	for key, l := range m.lanes {
		l.cool()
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
