// Package tally sums counts over the cluster. Each node adds its own to totals
// in Redis, in numbered batches that are counted once however often they are sent.
package tally

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// batchSize bounds the tenants in one script call.
	batchSize = 64

	// What counting costs Redis is bounded twice: flushSize is the tenants in one
	// flush, and fleetCalls the script calls in one flush of every node. A node with
	// more to say reports each tenant less often, but gets round to all within about
	// longestRound flushes.
	flushSize, fleetCalls = 2048, 8192
	longestRound          = 60
)

// Tally is one node's counts on their way to Redis. It is safe for concurrent use.
type Tally struct {
	store      wire.TallyStore
	maxPending int

	flushing sync.Mutex

	mu         sync.Mutex
	partitions map[wire.Partition]*partition
	turns      []*partition // those with counts to send, longest waiting first
	pending    int          // tenants, over all partitions
	peak       int          // of pending, since it was last within flushSize
	dropped    uint64
}

// partition is the counts of the tenants that share a hash tag.
type partition struct {
	batch   wire.Tally                  // the last one made; its Tenants are nil once Redis has it
	pending map[string][]wire.Increment // for the batches after it
	queued  bool                        // in turns, or being flushed
}

// New returns a tally that holds unsent counts for at most maxPending tenants.
func New(store wire.TallyStore, maxPending int) *Tally {
	return &Tally{store: store, maxPending: maxPending, partitions: map[wire.Partition]*partition{}}
}

// Add adds to a tenant's counters.
func (t *Tally) Add(tenant string, counts []wire.Increment) {
	id := wire.PartitionOf(tenant)
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.partitions[id]
	if p == nil {
		p = &partition{batch: wire.Tally{Partition: id}}
		t.partitions[id] = p
	}
	switch {
	case p.pending[tenant] != nil:
		p.pending[tenant] = merge(p.pending[tenant], counts)
		return
	case t.pending >= t.maxPending:
		t.dropped++
		return
	case p.pending == nil:
		p.pending = map[string][]wire.Increment{}
	}
	p.pending[tenant] = slices.Clone(counts)
	t.pending++
	if !p.queued {
		p.queued, t.turns = true, append(t.turns, p)
	}
}

// Dropped returns how many additions found no room. They are missing from the
// cluster's totals, though not from the node's own.
func (t *Tally) Dropped() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dropped
}

// Flush sends the counts that have waited longest. It reports whether more are
// waiting, and an error if some could not be sent and are kept for another try.
func (t *Tally) Flush(ctx context.Context) (more bool, err error) {
	t.flushing.Lock()
	defer t.flushing.Unlock()

	sending, batches := t.nextBatches()
	errs := t.store.Add(ctx, batches)

	t.mu.Lock()
	defer t.mu.Unlock()
	for i, p := range sending {
		if errs[i] == nil {
			p.batch.Tenants = nil
		} else {
			err = errs[i]
		}
		if p.queued = p.batch.Tenants != nil || len(p.pending) > 0; p.queued {
			t.turns = append(t.turns, p)
		}
	}
	return len(t.turns) > 0, err
}

func (t *Tally) nextBatches() (sending []*partition, batches []wire.Tally) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.peak = max(t.peak, t.pending); t.pending <= flushSize {
		t.peak = 0
	}
	room := max(flushSize, t.peak/longestRound)
	calls := max(fleetCalls/t.store.Nodes(), (wire.Partitions+t.peak/batchSize)/longestRound+1)
	for ; room > 0 && len(batches) < calls && len(t.turns) > 0; t.turns = t.turns[1:] {
		p := t.turns[0]
		if p.batch.Tenants == nil {
			t.pending -= p.seal()
		}
		room -= len(p.batch.Tenants)
		sending, batches = append(sending, p), append(batches, p.batch)
	}
	return sending, batches
}

// seal moves pending counts into a new batch, and returns for how many tenants.
func (p *partition) seal() int {
	p.batch.Seq++
	if len(p.pending) <= batchSize {
		p.batch.Tenants, p.pending = p.pending, nil
		return len(p.batch.Tenants)
	}
	p.batch.Tenants = make(map[string][]wire.Increment, batchSize)
	for tenant, counts := range p.pending {
		p.batch.Tenants[tenant] = counts
		delete(p.pending, tenant)
		if len(p.batch.Tenants) == batchSize {
			break
		}
	}
	return batchSize
}

// Totals returns a tenant's totals over the cluster, with what this node has
// not sent yet. Nothing is counted twice, even while a flush is under way.
func (t *Tally) Totals(ctx context.Context, tenant string) (wire.Totals, error) {
	var seq uint64
	var sealed, pending []wire.Increment
	t.mu.Lock()
	if p := t.partitions[wire.PartitionOf(tenant)]; p != nil {
		seq, sealed, pending = p.batch.Seq, p.batch.Tenants[tenant], slices.Clone(p.pending[tenant])
	}
	t.mu.Unlock()

	totals, err := t.store.Totals(ctx, tenant)
	if err != nil {
		return wire.Totals{}, err
	}
	if totals.Seq < seq {
		addTo(totals.Counts, sealed)
	}
	if totals.Seq <= seq {
		addTo(totals.Counts, pending)
	}
	return totals, nil
}

func addTo(sums map[wire.Counter]int64, counts []wire.Increment) {
	for _, c := range counts {
		sums[c.Counter] = sum(sums[c.Counter], c.N)
	}
}

// merge is addTo for a slice, which takes a fraction of a small map's memory.
func merge(sums, counts []wire.Increment) []wire.Increment {
	for _, c := range counts {
		if i := slices.IndexFunc(sums, func(s wire.Increment) bool { return s.Counter == c.Counter }); i >= 0 {
			sums[i].N = sum(sums[i].N, c.N)
		} else {
			sums = append(sums, c)
		}
	}
	return sums
}

func sum(a, b int64) int64 { return a + min(b, math.MaxInt64-a) }
