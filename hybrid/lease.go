package hybrid

import (
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

const (
	// tightPeriod is the shortest period that the lease script hands out, and
	// relaxedPeriod the longest for which a node keeps a lease without traffic.
	tightPeriod   = 200 * time.Millisecond
	relaxedPeriod = 2 * time.Second

	// minSyncGap bounds what a key can cost Redis, unless a caller waits for the
	// answer. Periodic syncs fall on multiples of it, so that they share trips.
	minSyncGap = 10 * time.Millisecond

	// earlySpan is the refill by which a balance may drop before the node
	// reports. A full pool that hears of spending late loses refill meanwhile.
	earlySpan = 125 * time.Millisecond

	// headStart lets a lease flow from a little before it arrives. Reports and
	// leases take time, and without this a caller who waited just as long as it
	// was told would be early by that much.
	headStart = 15 * time.Millisecond

	// drainedFor is how long after finding the pool empty a node takes the
	// tenant to be over its limit, and stops asking on behalf of single requests.
	drainedFor = time.Second
)

// leaseState is what it takes to sync with the pool.
type leaseState struct {
	nextSync time.Duration
	renewAt  time.Duration // until then, a sync is due only if the traffic has stopped
	inFlight uint64        // the Seq of the last report, until it is answered

	spent     float64       // admitted, and not yet confirmed by the pool
	sent      float64       // the part of it that has been reported
	since     uint64        // the first report that carried any of it
	offered   float64       // admitted or shed since the last report
	offeredAt time.Duration // the last time anything was
	demand    float64       // offered per second, as last reported

	share      float64       // of the limit, by the last lease
	pool, free float64       // the pool's level then, and the part that no other node held
	lowWater   float64       // the balance under which the node reports early
	drainedAt  time.Duration // when a caller last found nothing free
}

// rest ends the lease. The next advance is there once so many free tokens,
// plus refill, come to a unit.
func (m *machine) rest(now time.Duration, free float64) {
	m.phase, m.activity = resting, &inactive
	m.balance = local.NewBucket(local.Limit{Rate: m.rule.limit.Rate, Burst: m.rule.advance(1)}, free, now-headStart)
}

// takeAdvance starts to spend ahead of a lease. If Redis is slow to grant one,
// the balance starts to fill as it would in an outage.
func (m *machine) takeAdvance(now time.Duration, level float64, l link) {
	m.enter(advance, now)
	limit := local.Limit{Rate: m.rule.fallback(1 / float64(l.nodes)).Rate, Burst: m.rule.advance(l.nodes)}
	m.balance = local.NewBucket(limit, level, now+advanceSpan)
	m.free, m.lowWater = m.view.Level(now)+m.spent, 0
	m.hurry()
}

func (m *machine) offer(now time.Duration, cost float64, l link) {
	if m.phase == resting {
		m.takeAdvance(now, m.balance.Level(now), l)
	}
	m.offered += max(cost, 1)
	m.offeredAt = now
}

func (m *machine) checkLease(now time.Duration, cost float64, l link) Verdict {
	if m.balance.Holds(now, 1) {
		return Verdict{}
	}
	m.offer(now, cost, l)

	// A few requests more than expected are chance, not a surge.
	if expected := local.Rate(m.demand).Over(now - m.sentAt); m.offered > 2*expected+4*cost {
		m.hurry()
	}

	// The node's own flow may be a trickle while the pool has a unit for it at
	// the next sync.
	wait := max(m.view.Until(now, 1), m.nextSync-now+headStart, headStart)
	if m.phase == leased {
		wait = min(wait, m.balance.Until(now, 1)+headStart)
	}
	return Verdict{Outcome: Limited, RetryAfter: wait}
}

func (m *machine) chargeLease(now time.Duration, cost float64, l link) {
	m.offer(now, cost, l)
	m.balance.Charge(now, cost)
	m.view.Charge(now, cost)
	m.spent += cost
	if m.balance.Level(now) < m.lowWater {
		m.hurry()
	}
}

// refundLease gives units back to the pool. They are of use here at once, and
// on other nodes after the next sync.
func (m *machine) refundLease(now time.Duration, units float64, l link) {
	m.balance.Charge(now, -units)
	m.view.Charge(now, -units)
	if m.phase == resting {
		m.takeAdvance(now, m.balance.Level(now), l)
	}
	m.spent -= units
	if m.phase == advance || !m.balance.Holds(now, units) {
		m.hurry()
	}
}

func (m *machine) hurry() { m.syncBy(m.sentAt + minSyncGap) }

func (m *machine) syncBy(at time.Duration) { m.nextSync, m.renewAt = min(m.nextSync, at), 0 }

// postpone reports whether a sync that has come due can wait: the lease is a
// long one, and still in use.
func (m *machine) postpone(now time.Duration) bool {
	idleAt := m.offeredAt + relaxedPeriod
	if now >= min(m.renewAt, idleAt) {
		return false
	}
	m.nextSync = min(m.renewAt, idleAt.Truncate(minSyncGap)+minSyncGap)
	return true
}

// urge asks for a sync at once on behalf of a caller who can wait for it, and
// reports whether that is likely to help.
func (m *machine) urge(now time.Duration) bool {
	if m.phase != advance && m.phase != leased {
		return false
	}
	free := m.free - m.spent
	if free < 1 {
		m.drainedAt = now
		return false
	}
	if now-m.drainedAt < drainedFor && m.spokenFor(free) {
		return false
	}
	m.syncBy(now)
	return true
}

// spokenFor reports whether so many free tokens may be no more than the flow
// that other nodes have spent and not yet reported.
func (m *machine) spokenFor(free float64) bool { return free < m.rule.limit.Rate.Over(tightPeriod) }

// relimit trims a lease from the old rule to fit the present one, until the
// pool grants another.
func (m *machine) relimit(now time.Duration, old *Rule, l link) {
	limit, held := m.rule.limit, m.balance.Limit()
	if limit.Rate < old.limit.Rate || limit.Burst < old.limit.Burst {
		// What the old limit allowed must not count as debt under the new one.
		m.owed, m.spent, m.reconcile = min(m.owed+max(0, m.spent-m.sent), limit.Burst), min(m.spent, m.sent), true
		held.Rate *= min(1, limit.Rate/old.limit.Rate)
		held.Burst = min(held.Burst, m.rule.advance(l.nodes))
		m.balance.SetLimit(now, held)
	}
	m.hurry()
}
