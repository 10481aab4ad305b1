package hybrid

import (
	"math"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

const never = time.Duration(math.MaxInt64)

// Outcome is the kind of a [Verdict].
type Outcome uint8

// The outcomes of [Key.Check].
const (
	Allowed     Outcome = iota
	Limited             // by the rate
	TooLarge            // for the burst of an exact limit, now and always
	Unavailable         // Redis is down, and the node fails closed
	MustAsk             // Redis decides; see [Key.Question]
)

// Verdict is a key's answer to a request.
type Verdict struct {
	Outcome    Outcome
	RetryAfter time.Duration
	// Unsure marks a guess from the node's view of the pool. A caller who can wait
	// a round trip calls [Key.Expect], and then checks again.
	Unsure bool
	// Degraded marks a refusal by the limit that [Key.Fallback] returns.
	Degraded bool
}

// phase says what a machine's balance is.
type phase uint8

const (
	resting phase = iota // quiet or not in use; there is no balance, and Redis is left alone
	advance              // no lease; the balance is an advance, if the node may have one
	leased               // the balance is a lease
	outage               // the balance is the local fallback
)

// link is what a node knows of Redis when it decides.
type link struct {
	nodes int
	down  bool
	// quietUntil is until when the board says that the key's pool is not busy.
	quietUntil time.Duration
}

// machine is one node's side of one tenant's meter. It does no I/O, reads no
// clock and takes no lock: time and leases go in, verdicts and reports come out.
type machine struct {
	rule *Rule

	*activity
	// view is the true bucket as last seen, plus refill, less what this node has
	// admitted since. Other nodes can only have lowered the real one. Without a
	// limit, it keeps the fallback from one outage to the next.
	view local.Bucket

	sentAt    time.Duration // of the last report, or in exact mode the last answer
	advanceAt time.Duration // until then, the pool may be too low for an advance
	born      int64         // of the pool that the view is of; zero if none was seen
	refunded  int64         // the sum of that pool's refunds, when it was seen

	// A resting key has a small bucket; see quiet.go. It is kept as the units that it was
	// charged since it was last full, which is what the first report says if the key wakes.
	quietSince time.Duration
	quietUnits float32

	cell      wire.Cell // the tenant's part
	reconcile bool      // the next report is to cut the pool to the view
	phase     phase
}

// activity is the larger half of a machine, which a resting one does without.
// In a large table, most are resting.
type activity struct {
	// balance is what requests are admitted from.
	balance local.Bucket
	driverState
	leaseState
	doubtState
	burstState
	outageState
}

// inactive is the activity of every resting machine. It is never written.
var inactive = activity{leaseState: leaseState{nextSync: never, reportBy: never}, driverState: driverState{queued: never}}

// activities spares a key that is used now and then an allocation each time.
var activities = sync.Pool{New: func() any { return new(activity) }}

func (m *machine) enter(p phase, now time.Duration) {
	if m.phase == resting {
		longAgo := now - longestMemory
		m.activity = activities.Get().(*activity)
		*m.activity = activity{
			driverState: driverState{queued: never},
			leaseState:  leaseState{nextSync: never, reportBy: never, offeredAt: longAgo},
			doubtState:  doubtState{askedAt: never, answeredAt: longAgo, shedAt: longAgo, shedSince: longAgo},
		}
		if m.rule.kind == pooled {
			m.nextSync = now + restAfter
		}
	}
	m.phase = p
}

func (m *machine) rest() {
	if m.phase == resting {
		return
	}
	m.wakeWaiters()
	activities.Put(m.activity)
	m.phase, m.activity = resting, &inactive
}

// leasing reports whether the key is awake, and Redis is well.
func (m *machine) leasing() bool { return m.phase == advance || m.phase == leased }

func (m *machine) reset(now time.Duration, rule *Rule) {
	m.rest()
	*m = newMachine(now, rule, m.cell)
}

func newMachine(now time.Duration, rule *Rule, tenant wire.Cell) machine {
	m := machine{rule: rule, cell: tenant, view: local.NewBucket(rule.limit, rule.limit.Burst, now), activity: &inactive}
	m.sentAt = now - restAfter
	if rule.kind == unlimited {
		m.view = local.NewBucket(rule.defaults, rule.defaults.Burst, now)
	}
	return m
}

// check says whether a request may pass, and charges nothing.
func (m *machine) check(now time.Duration, cost float64, l link) Verdict {
	need := 1.0
	if m.rule.strict() {
		need = max(cost, 1)
		if need > m.rule.limit.Burst {
			return Verdict{Outcome: TooLarge}
		}
	}
	if m.rule.kind == alone {
		return verdictOf(&m.view, now, need)
	}

	m.follow(now, l)
	if m.phase == outage {
		return m.checkOutage(now, need)
	}
	switch m.rule.kind {
	case pooled:
		if m.phase == resting {
			return m.checkResting(now, cost, l)
		}
		return m.checkLease(now, cost, l)
	case exact:
		// A recent view spares Redis the requests that it would refuse anyway.
		if v := verdictOf(&m.view, now, need); v.Outcome != Allowed && now-m.sentAt < tightPeriod {
			return v
		}
		return Verdict{Outcome: MustAsk}
	default:
		return Verdict{}
	}
}

// checkResting wakes a key, unless it is quiet or its pool is long drained.
func (m *machine) checkResting(now time.Duration, cost float64, l link) Verdict {
	if m.staysQuiet(now, cost, l) {
		return Verdict{}
	}
	if wait := m.drainedFor(now); wait > 0 {
		return Verdict{Outcome: Limited, RetryAfter: wait}
	}
	return m.checkLease(now, cost, l)
}

func verdictOf(b *local.Bucket, now time.Duration, need float64) Verdict {
	if b.Holds(now, need) {
		return Verdict{}
	}
	return Verdict{Outcome: Limited, RetryAfter: b.Until(now, need)}
}

// charge takes units whatever the level. Below zero, they are a refund.
func (m *machine) charge(now time.Duration, cost float64, l link) {
	switch {
	case m.phase == outage:
		m.chargeOutage(now, cost)
	case m.rule.kind == pooled && m.staysQuiet(now, cost, l):
		m.chargeQuiet(now, cost, l)
	case m.rule.kind == pooled && cost < 0:
		m.refundLease(now, -cost, l)
	case m.rule.kind == pooled:
		m.chargeLease(now, cost, l)
	case m.rule.kind != unlimited:
		m.view.Charge(now, cost)
	}
}

// setRule puts a new limit in force on the live bucket, which keeps its level.
func (m *machine) setRule(now time.Duration, rule *Rule, l link) {
	old := m.rule
	if old.kind == unlimited && rule.kind == unlimited {
		if m.phase == outage {
			m.resume(now, l)
		}
		m.rule = rule
		m.view.SetLimit(now, rule.defaults)
		return
	}
	if old.kind == unlimited || rule.kind == unlimited {
		m.reset(now, rule)
		return
	}
	if m.phase == outage {
		m.resume(now, l) // the next check falls back again, under the new rule
	}
	m.rule, m.quietUnits = rule, 0
	if old.provisional && !rule.provisional {
		// The old limit was never the tenant's. Only what was spent carries over.
		level := m.view.Level(now)
		m.view = local.NewBucket(rule.limit, max(rule.limit.Burst-(old.limit.Burst-level), min(level, 0)), now)
		m.advanceAt = 0
	}
	m.view.SetLimit(now, rule.limit)
	if m.phase == resting || rule.kind != pooled {
		m.reconcile = m.reconcile || old.kind != rule.kind // the other mode's bucket knows nothing of this one
		m.rest()
		return
	}
	m.relimit(now, old, l)
}

// forgettable reports whether a new machine would be no more generous than m.
func (m *machine) forgettable(now time.Duration, l link) bool {
	if m.phase == resting {
		return full(&m.view, now) && m.quietMissing(now, l) == 0 && now >= m.quietSince
	}
	return m.nextSync == never && m.inFlight == 0 && full(&m.view, now) && full(&m.balance, now)
}

func full(b *local.Bucket, now time.Duration) bool { return b.Holds(now, b.Limit().Burst) }
