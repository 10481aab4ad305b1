package hybrid

import (
	"container/heap"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/fairlease/fairlease/internal/await"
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

	// recheckGap bounds how often callers on one node wait for a pool that is
	// probably empty, so that thousands of such keys cannot slow a consumer down.
	recheckGap = 10 * time.Millisecond

	// backgroundGap bounds how often a node checks such pools when nobody waits, on
	// average over a second. So a great many of them cannot overload Redis.
	backgroundGap = 2 * time.Millisecond

	// longestLine bounds how many keys stay awake to wait for such a check.
	longestLine = time.Minute
)

// Node drives the keys of one process: it sends each key's report when that is
// due, pipelined by shard, and hands it the answer. An idle node runs no
// goroutine. It is safe for concurrent use.
type Node struct {
	clock     clock
	shared    wire.RateStore
	onFailure wire.OnFailure
	onSync    func(took time.Duration)
	workers   sync.WaitGroup
	recalls   recalls
	board     board
	deferring await.Semaphore
	deferred  *xsync.Map[*Key, *int64] // exact units that a worker is still to charge

	recheckedAt atomic.Int64 // a time.Duration
	lineEnds    atomic.Int64 // a time.Duration: when the background checks so far will be done

	mu      sync.Mutex // taken after a tenant's lock, never before
	due     schedule
	timer   *time.Timer
	lanes   map[int]*lane // by shard
	leaving bool
	lost    error // why a last report failed, if one did
}

// lane is the reports that are due for one shard.
type lane struct {
	urgent  []entry // for which callers wait
	waiting []entry
	workers int
	// askedAt is when a caller began to wait, if no prompt answer has come since.
	askedAt time.Duration
}

// NewNode returns a node that leases from Redis, through shared. It calls onSync after
// each round trip that worked, with the time since its reports were due. If shared is
// nil, every key is its own true bucket.
func NewNode(shared wire.RateStore, onFailure wire.OnFailure, onSync func(took time.Duration)) *Node {
	n := &Node{shared: shared, onFailure: onFailure, onSync: onSync, lanes: map[int]*lane{}}
	n.recalls.node, n.deferring = n, make(await.Semaphore, deferredCalls)
	n.deferred = xsync.NewMap[*Key, *int64]()
	n.clock.init()
	n.board.init(n)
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

// Close reports what has been spent and hands leases back, except for keys that
// could be quiet: their few tokens lapse. Nothing may be charged once it has been called.
func (n *Node) Close() error {
	defer n.recalls.close()
	defer n.board.close()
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

func (n *Node) link(tenant wire.Cell, r *Rule) link {
	if n.shared == nil {
		return link{nodes: 1}
	}
	return link{nodes: n.shared.Nodes(), down: n.shared.Down(tenant.Partition()), quietUntil: n.board.clearUntil(tenant ^ r.cell)}
}

func (n *Node) laneLocked(p wire.Partition) *lane {
	shard := n.shared.Shard(p)
	if n.lanes[shard] == nil {
		n.lanes[shard] = &lane{askedAt: never}
	}
	return n.lanes[shard]
}

// noteAsk records that a caller waits for the shard of p.
func (n *Node) noteAsk(now time.Duration, p wire.Partition) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.laneLocked(p)
	l.askedAt = min(l.askedAt, now)
}

// late reports whether a caller has waited in vain, for the shard of p or since the
// given time. Then nobody else waits. A report that nobody waits for says nothing,
// since it may be this process that stood still.
func (n *Node) late(now time.Duration, p wire.Partition, askedAt time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return min(n.laneLocked(p).askedAt, askedAt) <= now-n.shared.Patience()
}

// mayRecheck reports whether a caller may wait for a pool that is probably empty.
func (n *Node) mayRecheck(now time.Duration) bool {
	return now-time.Duration(n.recheckedAt.Load()) >= recheckGap
}

// canRecheck reports whether the line of pools to be checked in the background has room.
func (n *Node) canRecheck(now time.Duration) bool {
	return time.Duration(n.lineEnds.Load()) <= now+longestLine
}

// lineUp returns the next free time for such a check, or never. Keys are served in
// order, so that floods cannot starve a tenant who asks rarely.
func (n *Node) lineUp(now time.Duration) time.Duration {
	for n.canRecheck(now) {
		ends := time.Duration(n.lineEnds.Load())
		if n.lineEnds.CompareAndSwap(int64(ends), int64(max(ends, now-time.Second)+backgroundGap)) {
			return max(ends, now).Truncate(minSyncGap)
		}
	}
	return never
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
		if l := n.laneLocked(e.partition); e.urgent {
			l.urgent = append(l.urgent, e)
		} else {
			l.waiting = append(l.waiting, e)
		}
	}
	for _, l := range n.lanes {
		for left := len(l.urgent) + len(l.waiting); left > 0 && l.workers < workersPerShard; left -= batchSize {
			l.workers++
			n.workers.Go(func() { n.work(l) })
		}
	}
}
