package hybrid

import (
	"container/heap"
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// batchSize keeps a pipeline to a few milliseconds of Redis's time.
	batchSize = 128

	// workersPerShard lets urgent reports pass a pipeline that is on its way, and
	// keeps a distant Redis busy.
	workersPerShard = 4

	// dispatchSize bounds how long the schedule is locked at a time.
	dispatchSize = 1024

	// leastDelay makes even a sync that is due start from the timer, so that
	// reports of one instant travel together.
	leastDelay = time.Microsecond
)

// Node drives the keys of one process: it sends each key's report when that is
// due, pipelined by shard, and hands it the answer. A quiet node runs no
// goroutine. It is safe for concurrent use.
type Node struct {
	store     wire.RateStore
	onFailure wire.OnFailure
	onSync    func(took time.Duration)
	clock     *clock
	workers   sync.WaitGroup

	mu      sync.Mutex // taken after a tenant's lock, never before
	due     schedule
	timer   *time.Timer
	lanes   map[int]*lane // by shard
	leaving bool
	lost    error // why a last report failed, if one did
}

// lane is the reports that are due for one shard.
type lane struct {
	waiting []entry
	workers int
}

// NewNode returns a node that leases from store, and calls onSync after each
// round trip that worked, with the time since its reports were due. With a nil
// store, every key is its own true bucket.
func NewNode(store wire.RateStore, onFailure wire.OnFailure, onSync func(took time.Duration)) *Node {
	n := &Node{store: store, onFailure: onFailure, onSync: onSync, clock: newClock(), lanes: map[int]*lane{}}
	n.timer = time.AfterFunc(never, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if !n.leaving {
			n.dispatchLocked(n.Now())
			n.armLocked()
		}
	})
	n.timer.Stop()
	return n
}

// Now reads the node's clock.
func (n *Node) Now() time.Duration { return n.clock.now() }

// Close reports what has been spent and hands all leases back. Nothing may be
// charged once it has been called.
func (n *Node) Close() error {
	n.clock.timer.Stop()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.leaving = true
	n.timer.Stop()
	for more := true; more; more = len(n.due) > 0 {
		n.dispatchLocked(n.Now())
		n.mu.Unlock()
		n.workers.Wait()
		n.mu.Lock()
	}
	return n.lost
}

func (n *Node) link(p wire.Partition) link {
	if n.store == nil {
		return link{nodes: 1}
	}
	return link{nodes: n.store.Nodes(), down: n.store.Down(p)}
}

func (n *Node) schedule(e entry) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.due = append(n.due, e)
	heap.Fix(&n.due, len(n.due)-1) // heap.Push would allocate
	if n.due[0] == e && !n.leaving {
		n.armLocked()
	}
}

func (n *Node) armLocked() {
	if len(n.due) > 0 {
		n.timer.Reset(max(n.due[0].at-n.Now(), leastDelay))
	}
}

// dispatchLocked moves due entries to their lanes, and staffs those.
func (n *Node) dispatchLocked(now time.Duration) {
	for i := 0; i < dispatchSize && len(n.due) > 0 && (n.due[0].at <= now || n.leaving); i++ {
		e := n.due.pop()
		e.laneAt = now
		shard := n.store.Shard(e.key.tenant.partition)
		if n.lanes[shard] == nil {
			n.lanes[shard] = &lane{}
		}
		n.lanes[shard].waiting = append(n.lanes[shard].waiting, e)
	}
	for _, l := range n.lanes {
		for left := len(l.waiting); left > 0 && l.workers < workersPerShard; left -= batchSize {
			l.workers++
			n.workers.Go(func() { n.work(l) })
		}
	}
}

func (n *Node) work(l *lane) {
	for {
		n.mu.Lock()
		size, leaving := min(len(l.waiting), batchSize), n.leaving
		if size == 0 {
			l.waiting = nil
			l.workers--
			n.mu.Unlock()
			return
		}
		batch := l.waiting[:size]
		l.waiting = l.waiting[size:]
		n.mu.Unlock()
		n.sync(batch, leaving)
	}
}

// sync makes one round trip for a batch of keys.
func (n *Node) sync(batch []entry, leaving bool) {
	keys, reports := make([]*Key, 0, len(batch)), make([]wire.Report, 0, len(batch))
	start := n.Now()
	for _, e := range batch {
		if report, ok := e.key.beginSync(start, e.at, leaving); ok {
			report.Lag = start - e.laneAt
			keys, reports = append(keys, e.key), append(reports, report)
		}
	}
	leases := n.store.Sync(context.Background(), reports)
	now := n.Now()
	if len(leases) > 0 && leases[0].Err == nil {
		n.onSync(now - batch[0].laneAt)
	}
	for i, k := range keys {
		k.endSync(now, reports[i], leases[i], leaving)
		if leaving && leases[i].Err != nil {
			n.mu.Lock()
			n.lost = leases[i].Err
			n.mu.Unlock()
		}
	}
}

// beginSync returns the key's report, unless the entry for the given time has
// been overtaken by an earlier one.
func (k *Key) beginSync(now, queued time.Duration, leaving bool) (wire.Report, bool) {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	if k.queued != queued {
		return wire.Report{}, false
	}
	k.queued = never
	k.settle(now)
	if k.machine.nextSync == never {
		return wire.Report{}, false // its rule has changed to one without leases
	}
	if !leaving && k.machine.postpone(now) {
		k.reschedule()
		return wire.Report{}, false
	}
	report := k.machine.report(now, k.machine.rule.node.store.NextSeq(), leaving)
	report.Tenant = k.tenant.id
	return report, true
}

func (k *Key) endSync(now time.Duration, sent wire.Report, lease wire.Lease, last bool) {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	if k.synced != nil {
		close(k.synced)
		k.synced = nil
	}
	if last || k.machine.inFlight != sent.Seq {
		return
	}
	if l := k.settle(now); lease.Err != nil {
		k.machine.fail(now, l)
	} else {
		k.machine.grant(now, sent, lease, l)
	}
	k.reschedule()
}
