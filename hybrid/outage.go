package hybrid

import (
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

const (
	// receiptLife is a little under the time for which the lease script
	// recognises a report that it has charged.
	receiptLife = 8 * time.Second

	// closedRetry is the advice to callers while a node fails closed.
	closedRetry = time.Second

	// leastShare is the part of an even share that a node keeps in an outage,
	// however little it had been asked for before.
	leastShare = 0.1
)

// outageState is the part of a machine that carries it through an outage.
//
// In an outage the view stands for this node's part of the pool: it fills at
// the node's share of the rate, and spending drains it, but not into debt.
// Afterwards the pool is cut to the view, and charged what the view has fallen
// by. So an outage leaves no fresh burst behind, and costs at most one.
type outageState struct {
	failedAt  time.Duration // when the outage began
	holdUntil time.Duration // it lasts until then, even if the shard seems well
	solventAt time.Duration // when a debt from before it is repaid
	mark      float64       // the view when owed was last brought up to date
	owed      float64       // for the next report
}

// follow enters or leaves an outage, as the shard's breaker has.
func (m *machine) follow(now time.Duration, l link) {
	switch {
	case l.down && m.phase != outage:
		m.fallBack(now, l)
	case !l.down && m.phase == outage && now >= m.holdUntil:
		m.resume(now, l)
	}
}

// fallBack switches to local enforcement. The fallback starts no fuller than
// the pool was, so that neither an outage nor flapping mints a burst.
func (m *machine) fallBack(now time.Duration, l link) {
	flowed := m.flowing()
	m.enter(outage, now)
	m.failedAt, m.endsAt, m.askedAt = now, 0, never
	if m.rule.kind == unlimited {
		m.balance = m.view
		return
	}
	m.quietUnits = 0 // the view has them

	seen := m.view.Level(now)
	level, share := seen, 1/float64(l.nodes)
	if m.share > 0 {
		share = max(m.share, leastShare*share)
	}
	if flowed {
		// Of the refill since the lease, only the flow was this node's.
		level = min(seen, max(m.pool, 0)+m.balance.Level(now))
	}
	// What went on credit belongs to the outage, and so leaves no debt.
	m.owed, m.spent = m.owed+m.lent, m.spent-m.lent
	m.lent, m.want, m.prepaid, m.tokens, m.recallable = 0, 0, 0, 0, false
	if m.rule.node.onFailure == wire.Share && (level < 0 || level > 1) {
		level = max(level*share, min(level, 1))
	}
	m.share = share
	m.balance = local.NewBucket(m.rule.fallback(share), level, now)

	m.solventAt, m.mark, m.reconcile = now+m.view.Until(now, 0), max(seen, 0), true
	part := local.Limit{Rate: m.rule.limit.Rate * local.Rate(share), Burst: m.rule.limit.Burst}
	m.view = local.NewBucket(part, m.mark, m.solventAt)
}

// resume returns to the pool, and reports to it.
func (m *machine) resume(now time.Duration, l link) {
	if m.rule.kind == unlimited {
		m.view = m.balance
		m.rest()
		return
	}
	m.owes(now)
	level := m.ceiling(now)
	m.view = local.NewBucket(m.rule.limit, level, now)
	if m.rule.kind == exact {
		m.rest()
		return
	}
	m.emptyUntil, m.share = 0, 0
	m.endLease(now, l)
	m.hurry()
}

func (m *machine) checkOutage(now time.Duration, need float64) Verdict {
	switch {
	case m.rule.node.onFailure == wire.Closed:
		return Verdict{Outcome: Unavailable, RetryAfter: closedRetry}
	case m.fallbackIsOpen():
		return Verdict{}
	}
	v := verdictOf(&m.balance, now, min(need, m.balance.Limit().Burst))
	v.Degraded = v.Outcome != Allowed
	return v
}

// fallbackIsOpen reports whether the key has no limit even in an outage.
func (m *machine) fallbackIsOpen() bool {
	return m.rule.kind == unlimited && (m.rule.node.onFailure == wire.Share || m.rule.defaults.Rate == 0)
}

func (m *machine) chargeOutage(now time.Duration, cost float64) {
	if m.balance.Limit().Rate > 0 {
		m.balance.Charge(now, cost)
	}
	if m.rule.kind != unlimited {
		m.view.Charge(now, min(cost, m.view.Level(now)))
	}
	if m.rule.kind == pooled {
		m.offered += max(cost, 0)
		m.offeredAt = now
		m.syncBy(now + tightPeriod)
	}
}

// fail takes the news that a call to Redis has failed.
func (m *machine) fail(now time.Duration, l link) {
	if m.phase != outage {
		m.fallBack(now, l)
	}
	// The present request stays with the fallback, even if the breaker has
	// closed again already. If it never opened, nothing else paces the retries.
	m.holdUntil = now + 1
	if !l.down {
		m.holdUntil = now + tightPeriod
	}
	if m.rule.kind != pooled {
		return
	}

	m.inFlight = 0
	if now-m.failedAt > receiptLife && m.spent != 0 {
		// Sent again, this could be charged twice. The view has it in any case.
		m.spent, m.sent, m.since = 0, 0, 0
	}
	switch {
	case now-m.offeredAt < restAfter:
		m.nextSync, m.reportBy = now+tightPeriod, now+tightPeriod
	case m.spent != 0 || !full(&m.view, now) || !full(&m.balance, now):
		m.nextSync, m.reportBy = now+restAfter, now+restAfter
	default:
		m.view = local.NewBucket(m.rule.limit, m.rule.limit.Burst, now)
		m.rest()
	}
}

// owes returns the outage's spending that refill has not paid for.
func (m *machine) owes(now time.Duration) float64 {
	if m.phase == outage {
		level := m.view.Level(now)
		m.owed, m.mark = min(max(0, m.owed+m.mark-level), m.rule.limit.Burst), level
	}
	return m.owed
}

// ceiling returns the most that the pool should hold.
func (m *machine) ceiling(now time.Duration) float64 {
	if m.phase == outage && now < m.solventAt {
		return -m.rule.limit.Rate.Over(m.solventAt - now)
	}
	return m.view.Level(now)
}
