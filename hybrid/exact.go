package hybrid

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/limiter/redis"
)

// Question is a request that Redis decides. It takes three steps, so that the
// tenant is not locked while Redis thinks: make it with the lock, [Question.Ask]
// without, and [Question.Verdict] with the lock again.
type Question struct {
	key     *Key
	rule    *Rule
	request redis.Exact
	askedAt time.Duration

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
)

// Question returns the question for a request whose outcome was [MustAsk]. The
// cost is set aside in the node's view until the verdict.
func (k *Key) Question(now time.Duration, units int64) Question {
	r := k.machine.rule
	k.machine.view.Charge(now, float64(units))
	k.usedAt = now
	return Question{key: k, rule: r, askedAt: now, request: redis.Exact{
		Tenant: k.tenant.id,
		Meter:  r.meter,
		Seq:    r.node.store.NextSeq(),
		Units:  int64(r.rate.Limit),
		Burst:  int64(r.limit.Burst),
		Per:    r.rate.Per,
		Cost:   units,
	}}
}

// Ask makes the round trip. It returns false if the request is refused for
// certain, and true if Redis has charged it or has failed.
func (q *Question) Ask(ctx context.Context) bool {
	allowed, level, err := q.rule.node.store.Allow(ctx, q.request)
	switch q.level = level; {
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

// Verdict returns Redis's answer, or the fallback's if Redis failed. Call it
// once, also if the question was never asked, and then either
// [Question.Charge] or [Question.Undo].
func (q *Question) Verdict(now time.Duration) Verdict {
	m, cost := &q.key.machine, float64(q.request.Cost)
	l := q.key.settle(now)
	m.view.Charge(now, -cost)
	switch q.answer {
	case abandoned:
		return Verdict{Outcome: Unavailable, RetryAfter: closedRetry}
	case refused:
		q.observe(now)
		seen := local.NewBucket(q.rule.limit, q.level, now)
		return Verdict{Outcome: Limited, RetryAfter: max(seen.Until(now, cost), time.Millisecond)}
	case failed:
		if m.rule.kind == exact {
			m.fail(now, l)
		}
		return q.key.Check(now, q.request.Cost)
	default:
		return Verdict{}
	}
}

// Charge books an allowed request on this node.
func (q *Question) Charge(now time.Duration) {
	if q.answer == failed {
		q.key.Charge(now, q.request.Cost)
		return
	}
	q.key.machine.view.Charge(now, float64(q.request.Cost))
	q.observe(now)
}

// Undo gives back whatever Ask has charged in Redis. Call it without the lock.
// If it fails, the charge stands: the tenant loses some units, and no limit is
// exceeded.
func (q *Question) Undo() {
	undo := func() { _ = q.rule.node.store.Undo(context.Background(), q.request) }
	switch q.answer {
	case charged:
		undo()
	case abandoned:
		go undo() // its caller has no time left
	}
}

// observe lowers the key's view to the level that Redis gave.
func (q *Question) observe(now time.Duration) {
	// The level is rounded on its way from redis_rate, and must not come out
	// under the true one: a microsecond of refill covers that.
	seen := local.NewBucket(q.rule.limit, q.level, q.askedAt-time.Microsecond)
	if m := &q.key.machine; m.rule == q.rule && m.phase != outage && seen.Level(now) < m.view.Level(now) {
		m.view = seen
	}
}
