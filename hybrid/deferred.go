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
	node := k.machine.rule.node
	owed, sending := node.deferred.LoadOrStore(k, new(int64))
	if !sending {
		node.workers.Go(func() { k.sendDeferred(owed) })
	}
	*owed += units
}

func (k *Key) hasDeferred() bool {
	_, sending := k.machine.rule.node.deferred.Load(k)
	return sending
}

func (k *Key) sendDeferred(owed *int64) {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	for more := true; more; more = *owed > 0 {
		k.sendDeferredOnce(owed)
	}
	k.machine.rule.node.deferred.Delete(k)
}

// sendDeferredOnce lets go of the tenant's lock while it waits.
func (k *Key) sendDeferredOnce(owed *int64) {
	ctx, m, node := context.Background(), &k.machine, k.machine.rule.node
	k.tenant.Unlock()
	_ = node.deferring.Acquire(ctx) // this context never ends
	defer node.deferring.Release()
	k.tenant.Lock()

	rule, units := m.rule, *owed
	*owed = 0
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
		m.view = local.NewBucket(rule.limit, level-float64(*owed), m.sentAt)
	}
}
