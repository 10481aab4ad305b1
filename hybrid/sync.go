package hybrid

import (
	"math"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// due reports whether the key has to report now. If not, it sets the next time to
// look, or puts the key to rest: a lease that is not in use ends without a word.
func (m *machine) due(now time.Duration, l link) bool {
	if m.calmDown(now, l) {
		return false
	}
	if now >= m.reportBy || m.prepaid > 0 && now >= m.answeredAt+prepaidFor {
		return true
	}
	restAt := max(m.offeredAt+restAfter, m.endsAt)
	switch {
	case m.prepaid > 0:
		m.nextSync = min(m.reportBy, m.answeredAt+prepaidFor)
	case m.reportBy != never || m.phase == outage:
		m.nextSync = m.reportBy
	case now < restAt && (now < m.endsAt || m.drainedFor(now) == 0):
		m.nextSync = restAt.Truncate(tightPeriod) + tightPeriod
	default:
		m.rest()
	}
	return false
}

// unsettled reports whether the pool would miss anything if the node left now. A report
// that is further off than any lease is only a check of an empty pool.
func (m *machine) unsettled(now time.Duration) bool {
	return m.reportBy <= now+longestPeriod || m.spent != 0 || m.owed > 0 || now < m.endsAt && (m.tokens > 0 || m.recallable)
}

// report starts a sync. A node that is leaving hands its lease back.
func (m *machine) report(now time.Duration, seq uint64, leaving bool, l link) wire.Report {
	if m.phase != outage {
		m.wake(now, l)
	}
	// Demand rises at once and falls by halves: too small a lease makes callers
	// wait, while too large a one only waits a period to be corrected.
	span := max(now-m.sentAt, minSyncGap)
	if m.phase != leased {
		span = min(span, restAfter)
	}
	first := m.isFirst(now, l)
	seen := (m.offered + m.want) / span.Seconds()
	m.demand = max(seen, (seen+m.demand)/2)

	wish := m.wish(now)
	if leaving {
		m.demand, m.want, wish = 0, 0, 0
	} else if seen == 0 {
		m.demand = 0
	}
	var keep float64
	if m.phase == leased && wish == 0 && (m.demand == 0 || m.recallable) {
		m.endLease(now, l)
	} else if m.phase == leased {
		keep = max(0, m.balance.Level(now)-m.advance)
	}

	if m.since == 0 {
		m.since = seq
	}
	report := wire.Report{
		Meter:       m.rule.meter,
		Limit:       m.rule.limit,
		LimitFor:    max(0, now-m.rule.madeAt),
		Provisional: m.rule.provisional,
		Seq:         seq,
		Since:       m.since,
		Spent:       int64(m.spent),
		Owed:        int64(m.owes(now)),
		Quiet:       int64(m.quietUnits),
		QuietFor:    now - m.quietSince,
		First:       first,
		View:        m.ceiling(now),
		Born:        m.born,
		Refunded:    m.refunded,
		Reconcile:   m.reconcile,
		Want:        int64(min(m.want, math.MaxInt64/2)),
		Wish:        int64(wish),
		FlowCost:    int64(m.flowCost(now)),
		Keep:        int64(keep),
		Demand:      local.Rate(m.demand),
	}
	m.inFlight, m.sentAt, m.sent = seq, now, m.spent
	m.offered, m.want, m.prepaid = 0, 0, 0
	m.nextSync, m.reportBy = now+tightPeriod, never
	return report
}

// isFirst reports whether all that there is to report is the first small request of
// a key that cannot be quiet. Many such keys are never used again, such as addresses.
func (m *machine) isFirst(now time.Duration, l link) bool {
	unknown := m.born == 0 && m.since == 0 && !m.reconcile && !m.rule.provisional
	small := m.spent >= 0 && m.owed == 0 && m.offered+m.want <= max(m.rule.largeCost(), 1)
	return unknown && small && m.wish(now) == 0 && !m.rule.canBeQuiet(l.nodes)
}

// grant takes the pool's answer to the report in flight.
func (m *machine) grant(now time.Duration, sent wire.Report, lease wire.Lease, l link) {
	if m.phase == outage {
		m.resume(now, l)
	}
	m.spent -= m.sent
	m.inFlight, m.since, m.sent = 0, 0, 0
	m.quietReported(now, l)
	m.born, m.refunded = lease.Born, lease.Refunded
	m.owed = math.Floor(max(0, m.owed-float64(sent.Owed)))
	m.reconcile = m.reconcile && !sent.Reconcile
	m.noteAnswer(now, sent, lease)
	if sent.Limit != m.rule.limit || sent.Provisional != m.rule.provisional {
		m.emptyUntil = 0
		m.hurry() // granted under a limit that has changed since
		return
	}
	if lease.Limit != m.rule.limit {
		m.rule = m.rule.withLimit(lease.Limit)
	}

	// Redis read the pool some time after sentAt. Counting refill from then
	// keeps the view an upper bound.
	m.view = local.NewBucket(m.rule.limit, lease.Pool-m.spent-min(m.owed, max(lease.Pool, 0)), m.sentAt)
	m.advanceAt = m.rule.advanceAfter(now, lease.Free)
	m.takeLease(now, sent, lease, l)
	m.planReport(now)
	m.planReserve(now, sent, lease)
	if m.prepaid > 0 {
		m.nextSync = min(m.nextSync, now+prepaidFor)
	}
}

func (m *machine) takeLease(now time.Duration, sent wire.Report, lease wire.Lease, l link) {
	m.pool, m.share = lease.Pool, lease.Share
	m.grantedAt, m.endsAt = m.sentAt, m.sentAt+lease.Life
	m.renewAt = (m.sentAt + lease.Period).Truncate(minSyncGap)
	switch {
	case lease.Period == 0:
		m.endLease(now, l)
	case lease.Flow > 0:
		m.phase, m.advance, m.tokens, m.recallable, m.lowWater = leased, 0, lease.Tokens, false, math.Inf(-1)
		m.renewAt = (m.sentAt + lease.Period - stagger(now, lease.Period)).Truncate(minSyncGap)
		limit := local.Limit{Rate: lease.Flow, Burst: max(lease.Tokens, lease.Flow.Over(leastDepth), 1)}
		m.balance = local.NewBucket(limit, lease.Tokens-m.spent-m.prepaid, now-headStart)
	default:
		m.phase, m.tokens, m.recallable = leased, lease.Tokens, sent.Wish > 0
		m.hold(now, m.tokens+float64(lease.Reserve), l)
		if m.recallable && m.wish(now) == 0 {
			m.recall(now, l) // that came while this answer was on its way
		}
	}
}

// stagger returns up to a sixth of a period, at random. The flow that reports just before
// the others finds the pool fullest and gets the most, so that order must keep changing.
// The last digits of a time serve as dice, which keeps the machine deterministic.
func stagger(now, period time.Duration) time.Duration {
	const faces = 16
	return period / 6 * (now / time.Microsecond % faces) / faces
}
