package counts

import (
	"context"
	"slices"
	"sync"

	"github.com/fairlease/fairlease/internal/saturate"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// batchSize bounds the tenants in one script call.
	batchSize = 64

	// What counting costs Redis is bounded twice: sendSize is the tenants in one
	// send, and fleetCalls the script calls in one send of every node. A node with
	// more to say reports each tenant less often, but reaches all within about
	// longestRound sends.
	sendSize, fleetCalls = 2048, 8192
	longestRound         = 60
)

// totals adds one node's counts to the cluster's totals in Redis, in numbered batches
// that are counted once however often they are sent. It is safe for concurrent use.
type totals struct {
	shared    wire.TotalsStore
	maxUnsent int

	sendMu sync.Mutex

	mu         sync.Mutex
	partitions map[wire.Partition]*partition
	queue      []*partition // those with counts to send, longest waiting first
	unsent     int          // tenants, over all partitions
	peak       int          // of unsent, since it was last within sendSize
	dropped    uint64
}

// partition is the counts of the tenants that share a hash tag.
type partition struct {
	batch  wire.Batch                  // the last one made; its Tenants are nil once Redis has it
	unsent map[string][]wire.Increment // for the batches after it
	queued bool                        // in queue, or being sent
}

// newTotals holds unsent counts for at most maxUnsent tenants.
func newTotals(shared wire.TotalsStore, maxUnsent int) *totals {
	return &totals{shared: shared, maxUnsent: maxUnsent, partitions: map[wire.Partition]*partition{}}
}

// add adds to a tenant's counters.
func (t *totals) add(tenant string, counts []wire.Increment) {
	id := wire.PartitionOf(tenant)
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.partitions[id]
	if p == nil {
		p = &partition{batch: wire.Batch{Partition: id}}
		t.partitions[id] = p
	}
	switch {
	case p.unsent[tenant] != nil:
		p.unsent[tenant] = merge(p.unsent[tenant], counts)
		return
	case t.unsent >= t.maxUnsent:
		t.dropped++
		return
	case p.unsent == nil:
		p.unsent = map[string][]wire.Increment{}
	}
	p.unsent[tenant] = slices.Clone(counts)
	t.unsent++
	if !p.queued {
		p.queued, t.queue = true, append(t.queue, p)
	}
}

func (t *totals) droppedSoFar() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dropped
}

func (t *totals) send(ctx context.Context) (more bool, err error) {
	t.sendMu.Lock()
	defer t.sendMu.Unlock()

	sending, batches := t.nextBatches()
	errs := t.shared.Add(ctx, batches)

	t.mu.Lock()
	defer t.mu.Unlock()
	for i, p := range sending {
		if errs[i] == nil {
			p.batch.Tenants = nil
		} else {
			err = errs[i]
		}
		if p.queued = p.batch.Tenants != nil || len(p.unsent) > 0; p.queued {
			t.queue = append(t.queue, p)
		}
	}
	return len(t.queue) > 0, err
}

func (t *totals) nextBatches() (sending []*partition, batches []wire.Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.peak = max(t.peak, t.unsent); t.unsent <= sendSize {
		t.peak = 0
	}
	room := max(sendSize, t.peak/longestRound)
	calls := max(fleetCalls/t.shared.Nodes(), (wire.Partitions+t.peak/batchSize)/longestRound+1)
	for ; room > 0 && len(batches) < calls && len(t.queue) > 0; t.queue = t.queue[1:] {
		p := t.queue[0]
		if p.batch.Tenants == nil {
			t.unsent -= p.seal()
		}
		room -= len(p.batch.Tenants)
		sending, batches = append(sending, p), append(batches, p.batch)
	}
	return sending, batches
}

// seal moves unsent counts into a new batch, and returns for how many tenants.
func (p *partition) seal() int {
	p.batch.Seq++
	if len(p.unsent) <= batchSize {
		p.batch.Tenants, p.unsent = p.unsent, nil
		return len(p.batch.Tenants)
	}
	p.batch.Tenants = make(map[string][]wire.Increment, batchSize)
	for tenant, counts := range p.unsent {
		p.batch.Tenants[tenant] = counts
		delete(p.unsent, tenant)
		if len(p.batch.Tenants) == batchSize {
			break
		}
	}
	return batchSize
}

// read returns a tenant's totals over the cluster, with what this node has
// not sent yet. Nothing is counted twice, even while a send is under way.
func (t *totals) read(ctx context.Context, tenant string) (wire.Totals, error) {
	var seq uint64
	var sealed, unsent []wire.Increment
	t.mu.Lock()
	if p := t.partitions[wire.PartitionOf(tenant)]; p != nil {
		seq, sealed, unsent = p.batch.Seq, p.batch.Tenants[tenant], slices.Clone(p.unsent[tenant])
	}
	t.mu.Unlock()

	stored, err := t.shared.Totals(ctx, tenant)
	if err != nil {
		return wire.Totals{}, err
	}
	if stored.Seq < seq {
		addTo(stored.Counts, sealed)
	}
	if stored.Seq <= seq {
		addTo(stored.Counts, unsent)
	}
	return stored, nil
}

func addTo(sums map[wire.Counter]int64, counts []wire.Increment) {
	for _, c := range counts {
		sums[c.Counter] = saturate.Add(sums[c.Counter], c.N)
	}
}

// merge is addTo for a slice, which takes a fraction of a small map's memory.
func merge(sums, counts []wire.Increment) []wire.Increment {
	for _, c := range counts {
		if i := slices.IndexFunc(sums, func(s wire.Increment) bool { return s.Counter == c.Counter }); i >= 0 {
			sums[i].N = saturate.Add(sums[i].N, c.N)
		} else {
			sums = append(sums, c)
		}
	}
	return sums
}
