package hybrid

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// Question is a request that Redis decides. It takes three steps, so that the
// tenant is not locked while Redis thinks: make it with the lock, [Question.Ask]
// without, and [Question.Verdict] with the lock again.
type Question struct {
	key     *Key
	rule    *Rule
	request wire.Exact

	answer answer
	level  float64
}

type answer uint8

const (
	unasked answer = iota
	charged
	refused
	failed
	abandoned // the caller's context ended first
	deferred  // the caller cannot wait, so the view decides and Redis is told later
)

// Question returns the question for a request whose outcome was [MustAsk].
func (k *Key) Question(now time.Duration, units int64) Question {
	k.usedAt = now
	request := k.exactRequest(units)
	request.View, request.Reconcile = k.machine.view.Level(now), k.machine.reconcile
	return Question{key: k, rule: k.machine.rule, request: request}
}

func (k *Key) exactRequest(units int64) wire.Exact {
	r := k.machine.rule
	return wire.Exact{
		Tenant: k.tenant.id,
		Meter:  r.meter,
		Seq:    r.node.shared.NextSeq(),
		Units:  int64(r.rate.Limit),
		Burst:  int64(r.limit.Burst),
		Per:    r.rate.Per,
		Cost:   units,

		Provisional: r.provisional,
	}
}

// Ask makes the round trip. It returns false if the request is refused for
// certain, and true if Redis has charged it or has failed.
func (q *Question) Ask(ctx context.Context) bool {
	allowed, level, err := q.rule.node.shared.Allow(ctx, q.request)
	q.level = level
	switch {
	case allowed:
		q.answer = charged
	case err == nil:
		q.answer = refused
	case ctx.Err() != nil:
		q.answer = abandoned
	default:
		q.answer = failed
	}
	return q.answer == charged || q.answer == failed
}

// Defer takes the place of [Question.Ask] for a caller who cannot wait. The
// node's view decides, and Redis is charged in the background.
func (q *Question) Defer() { q.answer = deferred }

// Verdict returns Redis's answer, or the fallback's if Redis failed. Then call
// either [Question.Charge] or [Question.Undo].
func (q *Question) Verdict(now time.Duration) Verdict {
	m, cost := &q.key.machine, float64(q.request.Cost)
	l := q.key.settle(now)
	switch q.answer {
	case abandoned:
		return Verdict{Outcome: Unavailable, RetryAfter: closedRetry}
	case refused:
		q.observe(now)
		seen := local.NewBucket(q.rule.limit, q.level, now)
		return Verdict{Outcome: Limited, RetryAfter: max(seen.Until(now, cost), time.Millisecond)}
	case deferred:
		v := verdictOf(&m.view, now, max(cost, 1))
		if v.Outcome != Allowed {
			q.key.chargeLater(0) // the view is old, and there may have been a refund
		}
		return v
	case failed:
		if m.rule.kind == exact {
			m.fail(now, l)
		}
		return q.key.Check(now, q.request.Cost)
	default:
		return Verdict{}
	}
}

// Charge takes the units of an allowed request on this node.
func (q *Question) Charge(now time.Duration) {
	switch q.answer {
	case failed:
		q.key.Charge(now, q.request.Cost)
	case deferred:
		q.key.Charge(now, q.request.Cost)
		q.key.chargeLater(q.request.Cost)
	default:
		q.observe(now)
	}
}

// Undo gives back whatever Ask has charged in Redis. Call it without the lock.
// If it fails, the charge stands: the tenant loses some units, and no limit is
// exceeded.
func (q *Question) Undo() {
	undo := func() { _ = q.rule.node.shared.Undo(context.Background(), q.request) }
	switch q.answer {
	case charged:
		undo()
	case abandoned:
		go undo() // its caller has no time left
	}
}

// observe sets the key's view to the level that Redis gave.
func (q *Question) observe(now time.Duration) {
	// Counting refill only from now errs on the side of a longer wait.
	if m := &q.key.machine; m.rule.limit == q.rule.limit && m.phase != outage {
		m.view = local.NewBucket(q.rule.limit, q.level, now)
		m.sentAt, m.reconcile = now, m.reconcile && !q.request.Reconcile
	}
}
