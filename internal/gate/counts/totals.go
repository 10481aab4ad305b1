package counts

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

// leastRoom is the fewest keys for which there is room, however small the table: its keys
// may change many times in a round.
const leastRoom = 1 << 15

// totals adds one node's counts to the cluster's totals in Redis, in numbered batches
// that are counted once however often they are sent. It is safe for concurrent use,
// but only one send may run at a time.
type totals struct {
	shared    wire.TotalsStore
	maxUnsent int
	epoch     time.Time // second 0 of the entries

	mu       sync.Mutex
	outboxes [wire.Partitions]*outbox // nil until first used
	hurries  int                      // since the last send
	unsent   int                      // entries in all outboxes, at most
	dropped  uint64
}

func (t *totals) outboxLocked(p wire.Partition) *outbox {
	if t.outboxes[p] == nil {
		t.outboxes[p] = newOutbox(wire.Batch{Partition: p, Seq: 1, Epoch: t.epoch})
	}
	return t.outboxes[p]
}

// add drops an entry for which there is no room. A key may have two entries before they
// are merged. Tracked keys get twice the room, so that a flood of ids which the table has
// refused cannot push them out.
func (t *totals) add(e wire.Entry, tracked bool) {
	room := 2 * max(t.maxUnsent, leastRoom)
	if tracked {
		room *= 2
	}
	p := wire.PartitionOf(e.Tenant)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unsent >= room {
		t.dropped++
		return
	}
	t.unsent++
	t.outboxLocked(p).unsent.Add(e)
}

// forget drops a tenant's entries, except those that are being sent.
func (t *totals) forget(tenant string) {
	p := wire.PartitionOf(tenant)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.outboxLocked(p).forget(tenant)
}

// hurry has a tenant's entries go with the next send, unless so many do already.
func (t *totals) hurry(tenant string, limit int) {
	p := wire.PartitionOf(tenant)
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.outboxLocked(p)
	if t.hurries >= limit || o.hurried[tenant] {
		return
	}
	if o.hurried == nil {
		o.hurried = map[string]bool{}
	}
	o.hurried[tenant] = true
	t.hurries++
}

// waiting returns the partitions with counts that Redis may not have, in order. It also
// counts their entries afresh.
func (t *totals) waiting() (partitions []wire.Partition) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unsent = 0
	for p, o := range t.outboxes[:] {
		if o != nil && !o.isEmpty() {
			t.unsent += o.unsent.Len()
			partitions = append(partitions, wire.Partition(p))
		}
	}
	return partitions
}

// merge readies a partition for its turn, and returns for how many keys it has counts.
func (t *totals) merge(p wire.Partition) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.outboxLocked(p)
	if o.sending == nil && o.unsent.Len() > max(o.merged, 1) {
		o.merge(math.MaxInt)
	}
	return o.unsent.Len()
}

func (t *totals) droppedSoFar() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dropped
}

// send sends the due partitions, the hurried tenants and the batches that have failed
// before. bulk says that they are too many for the hashes, or may be late.
func (t *totals) send(ctx context.Context, due []wire.Partition, bulk bool) (err error) {
	upgraded := t.shared.Upgraded()
	for active := t.begin(due); len(active) > 0; {
		var sending []*outbox
		var batches []wire.Batch
		for _, o := range active {
			if b := t.nextBatch(o, upgraded, bulk); b != nil {
				sending, batches = append(sending, o), append(batches, b.Batch)
			}
		}
		if len(batches) == 0 {
			break
		}
		errs := t.shared.Add(ctx, batches)
		err = cmp.Or(err, cmp.Or(errs...))
		active = t.finish(sending, errs)
	}
	return err
}

// begin returns the outboxes that have something to send.
func (t *totals) begin(due []wire.Partition) (active []*outbox) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.hurries = 0
	for _, p := range due {
		if o := t.outboxes[p]; o != nil {
			o.owed = o.unsent.Len()
		}
	}
	for _, o := range t.outboxes[:] {
		if o != nil && (o.sending != nil || o.owed > 0 || o.hurried != nil) {
			active = append(active, o)
		}
	}
	return active
}

// nextBatch returns the batch to send for an outbox, or nil.
func (t *totals) nextBatch(o *outbox, upgraded, bulk bool) *batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o.sending == nil {
		o.seal(upgraded && (bulk || o.merged > hashesPerBatch))
	}
	return o.sending
}

// finish returns the outboxes whose batch went through, and that owe more.
func (t *totals) finish(sending []*outbox, errs []error) (more []*outbox) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, o := range sending {
		if errs[i] != nil {
			o.giveUp()
			continue
		}
		o.sending = nil
		if o.owed > 0 || o.hurried != nil {
			more = append(more, o)
		}
	}
	return more
}

// tidy merges the outboxes that have doubled. Where Redis does not take the counts, it
// also drops the newest of those beyond maxUnsent. No send may be running.
func (t *totals) tidy(waiting []wire.Partition) {
	stuck := 0
	for _, p := range waiting {
		t.mu.Lock()
		if o := t.outboxLocked(p); o.sending != nil {
			stuck += o.merged
		}
		t.mu.Unlock()
	}
	for _, p := range waiting {
		t.mu.Lock() // for one at a time, since requests wait for it
		if o := t.outboxes[p]; o.hasDoubled() && o.sending == nil {
			o.merge(math.MaxInt)
		} else if o.hasDoubled() {
			before := o.merged
			t.dropped += uint64(o.merge(before + max(t.maxUnsent-stuck, 0)))
			stuck += o.merged - before
		}
		t.mu.Unlock()
	}
}

// read returns a tenant's totals over the cluster, with what this node has not sent
// yet. Each count is in them once, even while a send is under way.
func (t *totals) read(ctx context.Context, tenant string) (wire.Totals, error) {
	t.mu.Lock()
	o := t.outboxLocked(wire.PartitionOf(tenant))
	oldest := cmp.Or(o.sending, o.next)
	t.mu.Unlock()

	stored, err := t.shared.Totals(ctx, tenant)
	if err != nil {
		return wire.Totals{}, err
	}

	t.mu.Lock()
	missing := []wire.Entries{o.unsent.Entries()}
	for b := oldest; b != o.next; b = b.next {
		if b.Seq > stored.Seq {
			missing = append(missing, b.Entries)
		}
	}
	t.mu.Unlock()
	for _, entries := range missing {
		for e := range entries.All() {
			if e.Tenant == tenant {
				stored.Add(e)
			}
		}
	}
	return stored, nil
}
