package hybrid

import (
	"context"

	"github.com/fairlease/fairlease/limiter/local"
)

// deferredCalls bounds the calls that a node makes at once for [Question.Defer], so
// that they cannot take all of the client's connections.
const deferredCalls = 4

// chargeLater has Redis charged for exact units that have passed already, and the
// view brought up to date. Units that come while a call is on its way share the next.
func (k *Key) chargeLater(units int64) {
	if k.deferred == nil {
		k.deferred = new(int64)
		k.machine.rule.node.workers.Go(k.sendDeferred)
	}
	*k.deferred += units
}

func (k *Key) sendDeferred() {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	for more := true; more; more = *k.deferred > 0 {
		k.sendDeferredOnce()
	}
	k.deferred = nil
}

// sendDeferredOnce lets go of the tenant's lock while it waits.
func (k *Key) sendDeferredOnce() {
	ctx, m, node := context.Background(), &k.machine, k.machine.rule.node
	k.tenant.Unlock()
	_ = node.deferring.Acquire(ctx) // this context never ends
	defer node.deferring.Release()
	k.tenant.Lock()

	rule, units := m.rule, *k.deferred
	*k.deferred = 0
	if rule.kind != exact {
		return
	}
	charge, read := k.exactRequest(units), k.exactRequest(0)
	read.View, read.Reconcile = m.view.Level(node.Now()), m.reconcile
	k.tenant.Unlock()
	if units > 0 {
		_ = node.shared.Adjust(ctx, charge) // the breaker reports a failure, and the view has the charge
	}
	_, level, err := node.shared.Allow(ctx, read)
	k.tenant.Lock()

	if err == nil && m.rule.limit == rule.limit && m.phase != outage {
		m.sentAt, m.reconcile = node.Now(), m.reconcile && !read.Reconcile
		m.view = local.NewBucket(rule.limit, level-float64(*k.deferred), m.sentAt)
	}
}
