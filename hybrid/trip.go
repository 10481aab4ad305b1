package hybrid

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

// work makes a lane's round trips until it has no report left.
func (n *Node) work(l *lane) {
	for {
		n.mu.Lock()
		queue, leaving := &l.urgent, n.leaving
		if len(l.urgent) == 0 {
			queue = &l.waiting
		}
		size := min(len(*queue), batchSize)
		if size == 0 {
			l.urgent, l.waiting = nil, nil
			l.workers--
			if l.workers == 0 {
				l.askedAt = never
			}
			n.mu.Unlock()
			return
		}
		batch := (*queue)[:size]
		*queue = (*queue)[size:]
		n.mu.Unlock()
		n.sync(l, batch, leaving)
	}
}

// sync makes one round trip for a batch of keys.
func (n *Node) sync(l *lane, batch []entry, leaving bool) {
	keys, reports := make([]*Key, 0, len(batch)), make([]wire.Report, 0, len(batch))
	start := n.Now()
	for _, e := range batch {
		if report, ok := e.key.beginSync(e.at, leaving); ok {
			report.Lag = start - e.laneAt
			keys, reports = append(keys, e.key), append(reports, report)
		}
	}
	if len(keys) == 0 {
		return
	}
	leases := n.shared.Sync(context.Background(), reports)
	if now := n.Now(); leases[0].Err == nil {
		n.onSync(now - batch[0].laneAt)
		if now-start < n.shared.Patience() {
			n.mu.Lock()
			l.askedAt = never
			n.mu.Unlock()
		}
	}

	recalled := map[string][]wire.PoolName{}
	for i, k := range keys {
		k.endSync(reports[i], leases[i], leaving)
		for _, node := range leases[i].Recalled {
			recalled[node] = append(recalled[node], wire.PoolName{Tenant: reports[i].Tenant, Meter: reports[i].Meter})
		}
		if leaving && leases[i].Err != nil {
			n.mu.Lock()
			n.lost = leases[i].Err
			n.mu.Unlock()
		}
	}
	if len(recalled) > 0 {
		n.shared.Recall(context.Background(), recalled)
	}
}

// beginSync returns the key's report, unless it has none to make, or the entry
// for the given time has been overtaken by an earlier one.
func (k *Key) beginSync(queued time.Duration, leaving bool) (wire.Report, bool) {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	m, n := &k.machine, k.machine.rule.node
	if m.queued != queued {
		return wire.Report{}, false
	}
	now := n.Now()
	l := k.settle(now)
	m.queued = never
	switch {
	case m.rule.kind != pooled || leaving && (!m.unsettled(now) || m.calmDown(now, l)):
		m.wakeWaiters()
		return wire.Report{}, false
	case !leaving && !m.due(now, l):
		k.reschedule()
		return wire.Report{}, false
	}
	if !leaving && m.wish(now) > 0 && !n.recalls.enrol(now, k) {
		m.forgetPeak(now)
	}
	report := m.report(now, n.shared.NextSeq(), leaving, l)
	report.Tenant = k.tenant.id
	return report, true
}

func (k *Key) endSync(sent wire.Report, lease wire.Lease, last bool) {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	m, n := &k.machine, k.machine.rule.node
	m.wakeWaiters()
	now := n.Now()
	l := k.settle(now)
	if lease.BusyFor > 0 && m.rule.canBeQuiet(1) { // the fleet may shrink while the pool is busy
		n.board.mark(now, m.cell^m.rule.cell, lease.BusyFor)
	} else if lease.Err == nil && m.phase == leased && m.rule.canBeQuiet(l.nodes) {
		n.board.couldSpare(now)
	}
	switch {
	case last || m.inFlight != sent.Seq:
		return
	case lease.Err != nil:
		m.fail(now, l)
	default:
		m.grant(now, sent, lease, l)
	}
	k.reschedule()
}

func (d *driverState) wakeWaiters() {
	if d.synced != nil {
		close(d.synced)
		d.synced = nil
	}
}
