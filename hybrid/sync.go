package hybrid

import (
	"math"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// report starts a sync. A node that is idle, or leaving, hands its lease back.
func (m *machine) report(now time.Duration, seq uint64, leaving bool) wire.Report {
	// Demand rises at once and falls by halves: too small a lease sheds
	// requests, while too large a one only waits a period to be corrected.
	span := max(now-m.sentAt, minSyncGap)
	if m.phase != leased {
		span = min(span, relaxedPeriod)
	}
	seen := m.offered / span.Seconds()
	m.demand = max(seen, (seen+m.demand)/2)

	// While the pool is low, a pause in traffic is no reason to give up one's share.
	plenty := m.view.Level(now) > m.rule.limit.Burst/4 && m.pool > m.rule.limit.Burst/4
	if leaving || m.offered == 0 && plenty || now-m.offeredAt >= relaxedPeriod {
		m.demand = 0
	}
	var keep float64
	if m.phase == leased {
		keep = max(0, m.balance.Level(now))
		if m.demand == 0 {
			m.balance.SetLimit(now, local.Limit{Rate: m.balance.Limit().Rate, Burst: m.rule.advance(1)})
		}
	}

	if m.since == 0 {
		m.since = seq
	}
	m.inFlight, m.sentAt, m.sent, m.offered = seq, now, m.spent, 0
	m.nextSync, m.renewAt = now+tightPeriod, 0
	return wire.Report{
		Meter:     m.rule.meter,
		Limit:     m.rule.limit,
		Seq:       seq,
		Since:     m.since,
		Spent:     int64(m.spent),
		Owed:      int64(m.owes(now)),
		View:      m.ceiling(now),
		Born:      m.born,
		Reconcile: m.reconcile,
		Keep:      int64(keep),
		Demand:    local.Rate(m.demand),
	}
}

// grant takes the pool's answer to the report in flight.
func (m *machine) grant(now time.Duration, sent wire.Report, lease wire.Lease, l link) {
	if m.phase == outage {
		m.resume(now, l)
	}
	m.spent -= m.sent
	m.inFlight, m.since, m.sent, m.born = 0, 0, 0, lease.Born
	m.owed = math.Floor(max(0, m.owed-float64(sent.Owed)))
	m.reconcile = m.reconcile && !sent.Reconcile
	if sent.Limit != m.rule.limit {
		m.hurry() // granted under a limit that has changed since
		return
	}

	// Redis read the pool some time after sentAt. Counting refill from then
	// keeps the view an upper bound.
	m.view = local.NewBucket(m.rule.limit, lease.Pool-m.spent, m.sentAt)
	m.pool, m.free = lease.Pool, lease.Free

	if lease.Period == 0 {
		if m.offered > 0 || m.owed > 0 || m.spent != 0 {
			m.takeAdvance(now, lease.Free-m.spent, l)
		} else {
			m.rest(now, lease.Free)
		}
		return
	}

	m.phase, m.share = leased, lease.Share
	limit := local.Limit{Rate: lease.Flow, Burst: max(lease.Tokens, lease.Flow.Over(leastDepth), 1)}
	m.balance = local.NewBucket(limit, lease.Tokens-m.spent, now-headStart)
	m.renewAt = (m.sentAt + lease.Period).Truncate(minSyncGap)
	m.nextSync = min(m.renewAt, (m.sentAt + relaxedPeriod).Truncate(minSyncGap))

	// An early report would fetch nothing from a saturated pool.
	m.lowWater = math.Inf(-1)
	if saturated := m.demand > float64(lease.Flow) && m.spokenFor(lease.Free); !saturated && lease.Tokens > 0 {
		m.lowWater = lease.Tokens - min(lease.Tokens/2, m.rule.limit.Rate.Over(earlySpan))
	}
	if m.balance.Level(now) < m.lowWater {
		m.hurry()
	}
}
