package hybrid

import (
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

const (
	// quietPart is the part of the rate that all nodes together may admit without a
	// report. The lease script has it too.
	quietPart = 1.0 / 8

	// quietDepth is the part of an advance that a node may admit at once without a
	// report. The rest bridges the first sync of a key that stops being quiet.
	quietDepth = 0.75

	// leastQuietRate keeps slow limits off the board, where each would stay for hours.
	leastQuietRate local.Rate = 1

	// calmSpan is how long a lease must have had little use before its key goes quiet.
	calmSpan = time.Second
)

// A resting key admits from a small bucket of its own, and tells Redis nothing. It may
// do so while the [board] says that its pool is not busy: the pool's refill then
// overflows, and pays for what it does not hear of.

// quietRate is the refill of the small bucket on one of so many nodes.
func (r *Rule) quietRate(nodes int) local.Rate { return r.limit.Rate * quietPart / local.Rate(nodes) }

// canBeQuiet reports whether any of so many nodes could admit under r without a report.
func (r *Rule) canBeQuiet(nodes int) bool {
	return r.kind == pooled && r.limit.Rate >= leastQuietRate && r.advance(never, nodes) > 0
}

// quietMissing returns what the small bucket lacks.
func (m *machine) quietMissing(now time.Duration, l link) float64 {
	return max(0, float64(m.quietUnits)-m.rule.quietRate(l.nodes).Over(max(0, now-m.quietSince)))
}

// quietLevel returns what the small bucket holds, or the view if that is less. It was
// empty when the node started, so that nodes which come and go gain nothing.
func (m *machine) quietLevel(now time.Duration, l link) float64 {
	missing, fullAt := m.quietMissing(now, l), now
	if missing > 0 {
		fullAt = m.quietSince
	}
	advance := m.rule.advance(now, l.nodes)
	depth := min(max(advance*quietDepth, min(advance, 1)), m.rule.quietRate(l.nodes).Over(fullAt))
	return min(depth-missing, m.view.Level(now))
}

// mayBeQuiet reports whether the small bucket may be used: above all, nothing says that
// the pool is busy.
func (m *machine) mayBeQuiet(now time.Duration, l link) bool {
	return now < l.quietUntil && now >= max(m.advanceAt, m.quietSince) && !m.rule.provisional && m.rule.limit.Rate >= leastQuietRate
}

// quietRoom returns what a resting key may admit without a report.
func (m *machine) quietRoom(now time.Duration, l link) float64 {
	if !m.mayBeQuiet(now, l) || m.reconcile {
		return 0
	}
	return m.quietLevel(now, l)
}

// staysQuiet reports whether the key rests, and may go on resting after this cost.
// A refund must reach the pool, unless it undoes what the small bucket still lacks.
func (m *machine) staysQuiet(now time.Duration, cost float64, l link) bool {
	switch {
	case m.phase != resting:
		return false
	case cost < 0:
		return -cost <= m.quietMissing(now, l)
	default:
		return max(cost, 1) <= m.quietRoom(now, l)
	}
}

func (m *machine) chargeQuiet(now time.Duration, cost float64, l link) {
	m.view.Charge(now, cost)
	m.addQuiet(now, cost, l)
}

func (m *machine) addQuiet(now time.Duration, units float64, l link) {
	if units > 0 && m.quietMissing(now, l) == 0 {
		m.quietSince, m.quietUnits = now, 0
	}
	m.quietUnits += float32(units)
}

// leaveQuiet carries over to a key that has just woken what it has admitted of late.
func (m *machine) leaveQuiet(now time.Duration, l link) {
	if m.quietMissing(now, l) == 0 {
		m.quietUnits = 0
		return
	}
	m.offered = float64(m.quietUnits)
	m.burst, m.burstAt = min(m.offered, m.rule.limit.Burst-m.view.Level(now)), now
}

// quietReported forgets the units that the pool has heard of. The key cannot be quiet
// until the small bucket would have refilled, or each lease would bring it a fresh one.
func (m *machine) quietReported(now time.Duration, l link) {
	if missing := m.quietMissing(now, l); missing > 0 {
		m.quietSince = now + m.rule.timeToRefill(missing*float64(l.nodes)/quietPart)
	}
	m.quietUnits = 0
}

// calmDown puts a key to rest in place of a report, if all that the report would say
// fits in the small bucket. So a key returns to quiet after a burst, and the keys that
// woke during a start or an outage do not all call Redis afterwards.
func (m *machine) calmDown(now time.Duration, l link) bool {
	if !m.mayBeQuiet(now, l) {
		return false
	}
	m.follow(now, l)
	settled := m.inFlight == 0 && m.sent == 0 && m.prepaid == 0 && m.spent >= 0
	calm := now >= m.calmAt && m.wish(now) == 0 && !m.recallable && !m.flowing() && (m.phase == advance || now >= m.sentAt+calmSpan)
	if !m.leasing() || !settled || !calm {
		return false
	}
	unreported := m.spent + m.owed
	if m.reconcile {
		unreported = max(unreported, m.rule.limit.Burst-m.view.Level(now))
	}
	if unreported+m.want > m.quietLevel(now, l) {
		return false
	}
	m.addQuiet(now, unreported, l)
	m.reconcile = false
	m.rest()
	return true
}
