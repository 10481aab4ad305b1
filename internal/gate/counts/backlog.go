package counts

import (
	"sync"
	"sync/atomic"

	"github.com/fairlease/fairlease/internal/wire"
)

// mostQueued bounds the queue. The round would reach a tenant further back first.
const mostQueued = promptCalls * roundSeconds

// Backlog knows which tenants have pending counts, and which of those are urgent. T is
// the gate's tenant, which has a [Mark] and a link to another T. A Backlog is safe for
// concurrent use; hold the tenant's lock for the methods that take one.
type Backlog[T any] struct {
	stacks [wire.Partitions]atomic.Pointer[T]
	listed atomic.Int64
	flush  func(*T) (next *T)

	flushMu sync.Mutex // a reader waits for the tenants that another caller has taken

	full atomic.Bool // whether queue is; spares a flood of tenants the lock

	mu        sync.Mutex
	newlyShed []*T // all go with the next send
	queue     []*T // known floods and large counts, which take turns
}

// NewBacklog returns an empty backlog. flush must write a tenant's pending counts,
// unlist its mark, and return what its link pointed to.
func NewBacklog[T any](flush func(*T) (next *T)) *Backlog[T] { return &Backlog[T]{flush: flush} }

// Push adds a tenant that was not listed.
func (b *Backlog[T]) Push(p wire.Partition, t *T, link **T) {
	b.listed.Add(1)
	for pushed := false; !pushed; {
		*link = b.stacks[p].Load()
		pushed = b.stacks[p].CompareAndSwap(*link, t)
	}
}

// Len returns the number of listed tenants.
func (b *Backlog[T]) Len() int64 { return b.listed.Load() }

// Has reports whether a partition has listed tenants.
func (b *Backlog[T]) Has(p wire.Partition) bool { return b.stacks[p].Load() != nil }

// Flush flushes the listed tenants of a partition.
func (b *Backlog[T]) Flush(p wire.Partition) {
	b.flushMu.Lock()
	defer b.flushMu.Unlock()
	var flushed int64
	for t := b.stacks[p].Swap(nil); t != nil; t = b.flush(t) {
		flushed++
	}
	b.listed.Add(-flushed)
}

// FlushAll flushes every listed tenant. A send can go on between partitions.
func (b *Backlog[T]) FlushAll() {
	for p := wire.Partition(0); p < wire.Partitions && b.Len() > 0; p++ {
		b.Flush(p)
	}
}

// Shed makes a tenant urgent because it was shed. If the cluster has heard that of it
// lately, it waits in the queue, so that known floods do not delay a new one.
func (b *Backlog[T]) Shed(t *T, mark *Mark, now wire.Second) {
	known := mark.shedLately(now)
	mark.stampShed(now)
	if known {
		b.Queue(t, mark)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.newlyShed = append(b.newlyShed, t)
}

// CanQueue reports whether [Backlog.Queue] would do anything.
func (b *Backlog[T]) CanQueue(mark Mark) bool { return !mark.queued() && !b.full.Load() }

// Queue makes a tenant urgent, behind those that are already.
func (b *Backlog[T]) Queue(t *T, mark *Mark) {
	if !b.CanQueue(*mark) {
		return
	}
	mark.shed |= queuedBit
	b.mu.Lock()
	defer b.mu.Unlock()
	b.queue = append(b.queue, t)
	b.full.Store(len(b.queue) >= mostQueued)
}

// TakeUrgent returns all tenants that are newly shed, and up to so many of the queue.
// Call [Mark.Dequeue] for each.
func (b *Backlog[T]) TakeUrgent(ofQueue int) []*T {
	b.mu.Lock()
	defer b.mu.Unlock()
	front := b.queue[:min(ofQueue, len(b.queue))]
	b.newlyShed = append(b.newlyShed, front...)
	clear(front)
	urgent := b.newlyShed
	b.newlyShed, b.queue = nil, b.queue[len(front):]
	b.full.Store(len(b.queue) >= mostQueued)
	return urgent
}
