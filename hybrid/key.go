package hybrid

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// hotGap is the most time between two requests for which the fast path pays.
const hotGap = tickLength / 2

// Tenant is the lock that all keys of one tenant share, so that a request can
// be charged to several of them or to none.
type Tenant struct {
	sync.Mutex
	id        string
	partition wire.Partition
}

// Init names the tenant. Call it once, before any key is made.
func (t *Tenant) Init(id string) { t.id, t.partition = id, wire.PartitionOf(id) }

// ID returns the tenant's name.
func (t *Tenant) ID() string { return t.id }

// Key is a node's limiter for one tenant and meter. Call its methods with the
// tenant locked, and with times from [Node.Now]. None of them waits.
type Key struct {
	// The fast path spends the ready units while the tick is open. What it has spent,
	// readied less ready, is charged later, as if spent at the tick's end. That is never
	// too early, so idle time cannot be credited on top of a full bucket.
	ready, readied int64
	tick           *tick

	// Instead it may repeat a refusal, and then counts what it sheds.
	retryAfter time.Duration
	shed       int64

	tenant   *Tenant
	usedAt   time.Duration
	queued   time.Duration // the time of its entry in the node's schedule, or never
	synced   chan struct{} // closed by the next sync's end, if anyone waits for it
	deferred *int64        // exact units that Redis is still to be charged; nil unless a worker sees to that
	machine  machine
}

// Init starts the key with a full bucket. It must not be copied afterwards.
func (k *Key) Init(now time.Duration, tenant *Tenant, rule *Rule) {
	*k = Key{tenant: tenant, usedAt: now - hotGap, queued: never, machine: newMachine(now, rule)}
}

// Spend is the fast path: it charges units that are ready, and reads
// no clock. False is no refusal; ask [Key.Check].
func (k *Key) Spend(units int64) bool {
	if units < k.ready && k.tick.end.Load() == 0 {
		k.ready -= units
		return true
	}
	return false
}

// Refuse is the fast path of a key that is being flooded: it repeats a refusal
// that still holds, and reads no clock. False is no admission; ask [Key.Check].
func (k *Key) Refuse(units int64) (retryAfter time.Duration, refused bool) {
	if k.retryAfter > 0 && k.tick.end.Load() == 0 && k.shed < math.MaxInt64/2 {
		k.shed += max(units, 1)
		return k.retryAfter, true
	}
	return 0, false
}

// Check says whether a request may pass. It charges nothing, but a refusal
// counts as demand.
func (k *Key) Check(now time.Duration, units int64) Verdict {
	l := k.settle(now)
	v := k.machine.check(now, float64(units), l)
	if v.Unsure && k.machine.rule.node.late(now, k.tenant.partition, k.machine.askedAt) {
		v = k.machine.withoutAnswer(v)
	}
	if v.Outcome != Allowed {
		if now-k.usedAt < hotGap && k.machine.staysRefused(v) {
			k.retryAfter, k.tick = v.RetryAfter, k.machine.rule.node.clock.tick(now)
		}
		k.usedAt = now
	}
	k.reschedule()
	return v
}

// Charge takes the units of a request that Check has just allowed.
func (k *Key) Charge(now time.Duration, units int64) {
	k.machine.charge(now, float64(units), k.settle(now))
	if now-k.usedAt < hotGap {
		if room := int64(k.machine.headroom(now)); room > 1 {
			k.ready, k.readied, k.tick = room, room, k.machine.rule.node.clock.tick(now)
		}
	}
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
	k.machine = newMachine(now, k.machine.rule)
}

// Expect follows a verdict that was unsure. It asks the pool for that request's
// units at once, and returns a channel that closes when Redis has answered or
// failed. After any other verdict it returns nil.
func (k *Key) Expect(now time.Duration) <-chan struct{} {
	if !k.machine.ask(now) {
		return nil
	}
	m := &k.machine
	m.rule.node.noteAsk(now, k.tenant.partition)
	if !m.view.Holds(now, 1-m.rule.early()) {
		m.rule.node.recheckedAt.Store(int64(now))
	}
	if k.synced == nil {
		k.synced = make(chan struct{})
	}
	k.reschedule()
	return k.synced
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
	k.settle(now)
	return now-k.usedAt >= unusedFor && k.deferred == nil && k.machine.forgettable(now)
}

// settle charges what the fast path has spent, and returns the state of the link.
func (k *Key) settle(now time.Duration) link {
	l := k.machine.rule.node.link(k.tenant.partition)
	if k.readied > k.ready || k.shed > 0 {
		if end := time.Duration(k.tick.end.Load()); end != 0 {
			now = min(now, end)
		}
		k.machine.catchUp(now, float64(k.readied-k.ready), float64(k.shed), l)
		k.usedAt = now
	}
	k.ready, k.readied, k.retryAfter, k.shed = 0, 0, 0, 0
	return l
}

// reschedule tells the node if the machine wants its sync sooner.
func (k *Key) reschedule() {
	if m := &k.machine; m.nextSync < k.queued && m.inFlight == 0 {
		k.queued = m.nextSync
		m.rule.node.schedule(entry{at: k.queued, key: k, urgent: k.synced != nil})
	}
}
