package hybrid

import (
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// steadyAfter is how long a node sheds, without a pause as long, before it asks
	// for a flow. A flood in batches is served better by asking for each batch.
	steadyAfter = 80 * time.Millisecond

	// staleAfter is how long an empty pool is taken to stay empty, but for refill.
	// After that the node checks, since another may have refunded it.
	staleAfter = time.Second

	// recallPause is the pause between asks while other nodes give up reserves.
	recallPause = 2 * time.Millisecond

	// prepaidFor is how long callers have to take what was paid for them.
	prepaidFor = 20 * time.Millisecond

	// costMemory is about how many refusals make up their usual cost.
	costMemory = 8
)

// doubtState is about the requests that the balance does not cover.
type doubtState struct {
	unsure  bool    // the last verdict was, and nobody has asked about it yet
	cost    float64 // of the last request that was in doubt
	want    float64 // of all that wait for the next report
	prepaid float64 // what the pool has paid for them, and they have not taken yet

	askedAt    time.Duration // when a caller began to wait for the next answer, or never
	answeredAt time.Duration // when the pool last answered
	askGap     time.Duration // how long after that a node which sheds does not ask again
	emptyUntil time.Duration // until then, the pool is known to be empty
	flowsOut   bool          // some node has a flow, so one refusal is reason enough to ask for one
	recalling  bool          // the pool has units, but other nodes must give them up first

	shedSince, shedAt time.Duration // the latest stretch of refusals
	shedCost          float64       // the usual cost of its requests
}

// doubt decides a request that the balance does not cover. It is sure only of a
// refusal, and only if the pool cannot have a unit or has just been found empty.
// Otherwise it returns its best guess, for a caller who cannot wait.
func (m *machine) doubt(now time.Duration, cost float64) Verdict {
	if m.flowing() || now < m.emptyUntil {
		return m.refuse(now, cost)
	}
	if m.view.Holds(now, 1-m.rule.early()) {
		m.unsure, m.cost = true, cost
		return Verdict{Unsure: true}
	}

	// A flood need not wait for the check, which then runs in the background.
	age, flooding := now-m.sentAt, now-m.shedAt < steadyAfter
	if age >= staleAfter && !flooding && m.rule.node.mayRecheck(now) {
		m.unsure, m.cost = true, cost
		return Verdict{Outcome: Limited, RetryAfter: m.retryAfter(now), Unsure: true}
	}
	if (age >= restAfter || age >= staleAfter && !flooding) && m.reportBy == never {
		m.syncBy(m.rule.node.lineUp(now))
	}
	m.emptyUntil = m.answeredAt + m.askGap
	return m.refuse(now, cost)
}

// drainedFor returns when to retry, if the pool has no unit for seconds to come and the
// line of such pools to be checked is full. It can then be refused while it rests.
func (m *machine) drainedFor(now time.Duration) time.Duration {
	if m.view.Holds(now, 1) || now-m.sentAt < 2*restAfter || m.rule.node.canRecheck(now) {
		return 0
	}
	if wait := m.view.Until(now, 1); wait > restAfter {
		return wait + wire.Patience // the view counts refill from when its report left
	}
	return 0
}

// withoutAnswer makes a guess the verdict. What it admits is on credit.
func (m *machine) withoutAnswer(guess Verdict) Verdict {
	m.unsure = false
	if m.rule.node.onFailure == wire.Closed {
		return Verdict{Outcome: Unavailable, RetryAfter: closedRetry}
	}
	guess.Unsure = false
	return guess
}

func (m *machine) refuse(now time.Duration, cost float64) Verdict {
	m.noteRefusal(now, max(cost, 1))
	m.offer(now, cost)
	return Verdict{Outcome: Limited, RetryAfter: m.retryAfter(now)}
}

// noteRefusal extends the present stretch of refusals, or starts another.
func (m *machine) noteRefusal(now time.Duration, cost float64) {
	if now-m.shedAt >= steadyAfter {
		m.shedSince, m.shedCost = now, cost
	}
	m.shedAt = now
	m.shedCost += (cost - m.shedCost) / costMemory
	m.forgetPeak(now)
}

// flooded reports whether the refusals have been steady.
func (m *machine) flooded(now time.Duration) bool {
	return m.shedAt-m.shedSince >= steadyAfter && now-m.shedAt < steadyAfter
}

func (m *machine) retryAfter(now time.Duration) time.Duration {
	wait := m.view.Until(now, 1)
	if m.flowing() {
		// The flow may be a trickle while the pool has a unit at the next sync.
		return min(max(wait, m.renewAt-now+headStart, headStart), m.balance.Until(now, 1)+headStart)
	}
	// The view counts refill from when the report left, which is up to a trip early.
	trip := max(0, m.answeredAt-m.sentAt)
	lead := m.rule.timeToRefill(m.rule.early())
	return max(wait+max(0, trip-lead), m.emptyUntil-now, time.Millisecond)
}

// ask has the next report pay for the request that was last in doubt, and sends
// that report at once. While one is on its way, the caller waits for that instead.
func (m *machine) ask(now time.Duration) bool {
	if !m.leasing() || !m.unsure {
		return false
	}
	if m.inFlight == 0 {
		m.want += m.cost
		at := now
		if m.recalling {
			at = max(now, m.answeredAt+recallPause)
		}
		m.syncBy(at)
	}
	m.unsure, m.askedAt = false, min(m.askedAt, now)
	return true
}

// flowCost returns the usual cost of a request if the node wants a flow, or else 0.
func (m *machine) flowCost(now time.Duration) float64 {
	if m.flooded(now) || m.flowsOut && now-m.shedAt < tightPeriod {
		return m.shedCost
	}
	return 0
}

// noteAnswer takes what the pool has said of the callers that wait.
func (m *machine) noteAnswer(now time.Duration, sent wire.Report, lease wire.Lease) {
	m.askedAt, m.answeredAt, m.emptyUntil, m.askGap = never, now, 0, minSyncGap
	if sent.FlowCost > 0 {
		// A flood without a flow asks no more often than one with, if the pool
		// can hold the refill of a few such gaps.
		m.askGap = min(tightPeriod, m.rule.timeToRefill(m.rule.limit.Burst/4))
	}
	m.flowsOut = lease.Flooded
	m.recalling = len(lease.Recalled) > 0
	if sent.Want > 0 && lease.Last {
		// Asking again at once would get a trip's refill each time, and so hold a
		// flood's callers up where they should be refused.
		m.emptyUntil = now + m.askGap
	}

	// Callers that gave up waiting have used some of it already.
	paid := float64(lease.Paid)
	m.lent = min(m.lent, max(0, m.spent))
	m.prepaid, m.lent = max(0, paid-m.lent), max(0, m.lent-paid)
	m.spent -= paid
}
