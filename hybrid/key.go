package hybrid

import (
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// Tenant is the lock that all keys of one tenant share, so that a request can
// be charged to several of them or to none.
type Tenant struct {
	sync.Mutex
	id string
}

// Init names the tenant. Call it once, before any key is made.
func (t *Tenant) Init(id string) { t.id = id }

// ID returns the tenant's name.
func (t *Tenant) ID() string { return t.id }

// Key is a node's limiter for one tenant and meter. Call its methods with the
// tenant locked, and with times from [Node.Now]. None of them waits.
type Key struct {
	repeat
	usedAt  time.Duration
	machine machine
	tenant  *Tenant
}

// driverState is what the node's driver keeps for a key that is not resting.
type driverState struct {
	queued time.Duration // the time of its entry in the node's schedule, or never
	synced chan struct{} // closed by the next sync's end, if anyone waits for it
}

// Init starts the key with a full bucket. It must not be copied afterwards.
func (k *Key) Init(now time.Duration, tenant *Tenant, rule *Rule) {
	k.repeat, k.usedAt, k.machine = repeat{}, now, newMachine(now, rule, wire.CellOf(tenant.id))
	if k.tenant != tenant { // a key that is used again may still be in the schedule, which reads this unlocked
		k.tenant = tenant
	}
}

// Check says whether a request may pass. It charges nothing, but a refusal
// counts as demand.
func (k *Key) Check(now time.Duration, units int64) Verdict {
	l := k.settle(now)
	rested := k.machine.phase == resting
	v := k.machine.check(now, float64(units), l)
	if m := &k.machine; rested && m.leasing() && m.rule.canBeQuiet(l.nodes) {
		m.rule.node.board.couldSpare(now)
	}
	if v.Unsure && k.machine.rule.node.late(now, k.machine.cell.Partition(), k.machine.askedAt) {
		v = k.machine.withoutAnswer(v)
	}
	if v.Outcome != Allowed {
		k.repeatRefusal(now, v)
		k.usedAt = now
	}
	k.reschedule()
	return v
}

// Charge takes the units of a request that Check has just allowed.
func (k *Key) Charge(now time.Duration, units int64) {
	l := k.settle(now)
	k.machine.charge(now, float64(units), l)
	if k.machine.rule.kind == pooled && k.machine.phase == resting {
		k.machine.rule.node.board.spared()
	}
	k.repeatAdmission(now, l)
	k.usedAt = now
	k.reschedule()
}

// Adjust corrects an earlier charge: it charges more units whatever the level,
// or below zero refunds them. If it returns a function, that is a trip to
// Redis, to be called without the lock.
func (k *Key) Adjust(now time.Duration, units int64) (trip func()) {
	m, l := &k.machine, k.settle(now)
	if m.rule.kind != alone {
		m.follow(now, l)
	}
	m.charge(now, float64(units), l)
	k.usedAt = now
	k.reschedule()
	if m.rule.kind != exact || m.phase == outage {
		return nil
	}
	shared, request := m.rule.node.shared, k.exactRequest(units)
	return func() { _ = shared.Adjust(context.Background(), request) } // the breaker reports a failure
}

// Reset forgets all that the key knows, as if it were new.
func (k *Key) Reset(now time.Duration) {
	k.settle(now)
	k.machine.reset(now, k.machine.rule)
}

// Expect follows a verdict that was unsure. It asks the pool for that request's
// units at once, and returns a channel that closes when Redis has answered or
// failed. After any other verdict it returns nil.
func (k *Key) Expect(now time.Duration) <-chan struct{} {
	if !k.machine.ask(now) {
		return nil
	}
	m := &k.machine
	m.rule.node.noteAsk(now, k.machine.cell.Partition())
	if !m.view.Holds(now, 1-m.rule.early()) {
		m.rule.node.recheckedAt.Store(int64(now))
	}
	if m.synced == nil {
		m.synced = make(chan struct{})
	}
	k.reschedule()
	return m.synced
}

// SetRule changes the limit. The bucket keeps its level, so no burst is minted.
func (k *Key) SetRule(now time.Duration, rule *Rule) {
	if old := k.machine.rule; old.kind == rule.kind && old.limit == rule.limit && old.defaults == rule.defaults && old.provisional == rule.provisional {
		k.settle(now)
		k.machine.rule = rule
		return
	}
	k.machine.setRule(now, rule, k.settle(now))
	k.reschedule()
}

// Level returns this node's estimate of the units in the tenant's whole bucket,
// and of the time until it is full. In an outage, both are the fallback's.
func (k *Key) Level(now time.Duration) (units float64, untilFull time.Duration) {
	k.settle(now)
	b := &k.machine.view
	if k.machine.phase == outage {
		b = &k.machine.balance
	}
	return b.Level(now), b.Until(now, b.Limit().Burst)
}

// Fallback returns the limit that this node enforces alone, if Redis is down.
func (k *Key) Fallback(now time.Duration) (limit local.Limit, inForce bool) {
	m, l := &k.machine, k.settle(now)
	if m.rule.kind != alone {
		m.follow(now, l)
		k.reschedule()
	}
	if m.phase != outage || m.fallbackIsOpen() {
		return local.Limit{}, false
	}
	return m.balance.Limit(), m.balance.Limit().Rate > 0
}

// Idle reports whether the key has gone unused for so long, and may be dropped:
// it holds no lease and its bucket is full, so no debt is dropped with it.
func (k *Key) Idle(now, unusedFor time.Duration) bool {
	l := k.settle(now)
	return now-k.usedAt >= unusedFor && k.machine.forgettable(now, l) && !k.hasDeferred()
}

// reschedule tells the node if the machine wants its sync sooner.
func (k *Key) reschedule() {
	if m := &k.machine; m.nextSync < m.queued && m.inFlight == 0 {
		m.queued = m.nextSync
		m.rule.node.schedule(entry{at: m.queued, key: k, partition: m.cell.Partition(), urgent: m.synced != nil})
	}
}
