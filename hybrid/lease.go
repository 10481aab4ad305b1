package hybrid

import (
	"math"
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

const (
	// tightPeriod is the usual period of a flow, and longestPeriod the longest of any lease.
	tightPeriod   = 200 * time.Millisecond
	longestPeriod = 8 * time.Second

	// restAfter is how long a key without traffic keeps what it knows of its demand.
	restAfter = 2 * time.Second

	// minSyncGap bounds what a key can cost Redis, unless a caller waits for the
	// answer. Periodic syncs fall on multiples of it, so that they share trips.
	minSyncGap = 10 * time.Millisecond

	// headStart lets a flow, and a unit that is nearly whole, begin a little early.
	// Messages take uneven times, and without this a caller who waited just as long
	// as it was told could be refused again.
	headStart = 15 * time.Millisecond
)

// leaseState is what a node may spend unasked, and what it has to tell the pool.
//
// The balance of a key with a lease is its advance, its tokens and its reserve. In
// a flood it is its tokens and its flow instead.
type leaseState struct {
	nextSync time.Duration // when the node next looks at this key
	reportBy time.Duration // when it must report, or never
	inFlight uint64        // the Seq of the last report, until it is answered

	spent     float64       // admitted, and not yet confirmed by the pool
	sent      float64       // the part of it that has been reported
	lent      float64       // the part of it that was admitted on credit
	since     uint64        // the first report that carried any of it
	offered   float64       // admitted or shed since the last report
	offeredAt time.Duration // the last time anything was
	demand    float64       // offered per second, as last reported

	grantedAt  time.Duration // when the report was sent that got the lease
	renewAt    time.Duration // when what is spent under it is to be reported
	endsAt     time.Duration // when it ends, by this node's clock
	advance    float64       // the part of the balance that the pool does not hold for it
	tokens     float64       // what the node may spend before it reports early
	recallable bool          // the lease may have a reserve, and ends early if that is recalled
	lowWater   float64       // the balance under which it asks for more
	share      float64       // of the limit, by the last lease
	pool       float64       // the pool's level then
}

// flowing reports whether the node holds a flow.
func (m *machine) flowing() bool { return m.phase == leased && m.balance.Limit().Rate > 0 }

// advanceNow returns what the node may admit without a lease.
func (m *machine) advanceNow(now time.Duration, l link) float64 {
	if now < m.advanceAt {
		return 0
	}
	return m.rule.advance(now, l.nodes)
}

// hold sets the balance to an advance and so many units more, less what the pool
// has not heard of or not confirmed.
func (m *machine) hold(now time.Duration, units float64, l link) {
	m.advance = m.advanceNow(now, l)
	units += m.advance
	m.balance = local.NewBucket(local.Limit{Burst: units}, units-max(m.spent+m.prepaid, 0)-m.quietMissing(now, l), now)
	m.lowWater = units / 2
}

// wake gives a resting key its advance, and takes from any other key what it can
// no longer count on. That goes by the node's own clock, so that a node which was
// frozen does not spend what the pool has given to others meanwhile. Only a
// flow goes on while its renewal is on the way.
func (m *machine) wake(now time.Duration, l link) {
	switch {
	case m.phase == resting:
		m.enter(advance, now)
		m.leaveQuiet(now, l)
		m.endLease(now, l)
	case now >= m.endsAt && m.phase == leased && (m.inFlight == 0 || !m.flowing()):
		m.endLease(now, l)
	case m.recallable && !m.rule.node.recalls.heard(m.grantedAt, now):
		m.endLease(now, l)
	}
}

// endLease leaves the node with its advance alone.
func (m *machine) endLease(now time.Duration, l link) {
	m.phase, m.tokens, m.recallable = advance, 0, false
	m.hold(now, 0, l)
}

// need returns what the balance must hold for a request to pass unasked. By the
// deficit rule that is one unit, but only the pool may risk a large debt.
func (m *machine) need(cost float64) float64 {
	if m.born == 0 || cost > m.rule.largeCost() {
		return max(cost, 1)
	}
	return 1
}

// covers reports whether a request may pass without asking the pool.
func (m *machine) covers(now time.Duration, cost float64) bool {
	switch {
	case m.prepaid >= 1:
		return true
	case m.flowing():
		return m.balance.Holds(now, 1)
	case cost == 0 && now < m.answeredAt+prepaidFor:
		return m.view.Holds(now, 1-m.rule.early()) // nothing was paid for it, so the answer alone decides
	default:
		return m.balance.Holds(now, m.need(cost)) && m.view.Holds(now, 1)
	}
}

func (m *machine) checkLease(now time.Duration, cost float64, l link) Verdict {
	m.wake(now, l)
	m.notePeak(now, m.need(cost))
	m.unsure = false
	if m.covers(now, cost) {
		return Verdict{}
	}
	return m.doubt(now, cost)
}

func (m *machine) offer(now time.Duration, cost float64) {
	m.offered += max(cost, 1)
	m.offeredAt = now
}

func (m *machine) chargeLease(now time.Duration, cost float64, l link) {
	m.wake(now, l)
	onCredit := !m.covers(now, cost)
	m.offer(now, cost)
	m.addToBurst(now, cost)
	m.view.Charge(now, cost)
	if onCredit {
		m.want = max(0, m.want-cost) // its caller waits no longer
		if m.born == 0 && now < infancy && cost <= max(m.rule.largeCost(), 1) {
			// Each of many short processes could take this credit, and their debts
			// would add up to hours. So it may empty the pool, and no more.
			m.owed += cost
			m.planReport(now)
			return
		}
		m.lent += cost
	}
	m.spent += cost

	paid := min(cost, m.prepaid)
	m.prepaid -= paid
	if paid == cost {
		return
	}
	m.balance.Charge(now, cost-paid)
	m.planReport(now)
}

// planReport decides by when the pool must hear of what has been spent or refunded.
// While a report is on its way, that waits for the answer.
func (m *machine) planReport(now time.Duration) {
	switch unreported := math.Abs(m.spent + m.prepaid); {
	case m.inFlight != 0:
		return
	case m.owed > 0 || m.balance.Level(now) < m.lowWater:
		m.hurry()
	case unreported > m.tokens && !m.flowing():
		m.syncBy((now + m.rule.reportDelay()).Truncate(time.Millisecond))
	case unreported == 0 && !m.flowing():
		return
	}
	if m.phase == leased {
		m.syncBy(m.renewAt)
	}
}

// refundLease gives units back to the pool. They are of use here at once, and
// on other nodes after the next sync.
func (m *machine) refundLease(now time.Duration, units float64, l link) {
	m.wake(now, l)
	m.balance.Charge(now, -units)
	m.view.Charge(now, -units)
	m.spent -= units
	m.lent = max(0, m.lent-units)
	m.emptyUntil = 0
	if m.flowing() && units > m.balance.Limit().Burst {
		m.hurry() // the flood may be over
	}
	m.planReport(now)
}

func (m *machine) hurry() { m.syncBy(m.sentAt + minSyncGap) }

func (m *machine) syncBy(at time.Duration) {
	m.reportBy, m.nextSync = min(m.reportBy, at), min(m.nextSync, at)
}

// relimit ends a lease from the old rule, until the pool grants another.
func (m *machine) relimit(now time.Duration, old *Rule, l link) {
	if limit := m.rule.limit; limit.Rate < old.limit.Rate || limit.Burst < old.limit.Burst {
		// What the old limit allowed must not count as debt under the new one.
		m.owed = min(m.owed+max(0, m.spent-m.sent), limit.Burst)
		m.spent, m.lent, m.prepaid, m.reconcile = min(m.spent, m.sent), 0, 0, true
	}
	m.emptyUntil = 0
	m.endLease(now, l)
	m.hurry()
}
