package counts

import (
	"slices"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// hashesPerBatch bounds the entries that one script call adds to hashes.
	hashesPerBatch = 64

	// mergeSlack spares a short list from being merged again and again.
	mergeSlack = 8
)

// outbox is the counts of one partition on their way to Redis. Its owner locks it.
type outbox struct {
	// unsent may have several entries for a key. At least merged of them differ.
	unsent wire.EntryWriter
	merged int

	hurried map[string]bool // tenants whose entries go ahead of the round
	owed    int             // how many of the first entries go with this send

	// Batches form a chain that ends with next, which is still empty. The outbox keeps
	// only the one that Redis may not have; a reader keeps those made while it reads.
	sending, next *batch
}

type batch struct {
	wire.Batch
	next *batch
}

func newOutbox(first wire.Batch) *outbox { return &outbox{next: &batch{Batch: first}} }

func (o *outbox) isEmpty() bool { return o.sending == nil && o.unsent.Len() == 0 }

// giveUp leaves the unsent entries to a later round, after a failure. A few tenants stay
// hurried; keeping all would take ever more memory in an outage.
func (o *outbox) giveUp() {
	o.owed = 0
	if len(o.hurried) > hashesPerBatch {
		o.hurried = nil
	}
}

// hasDoubled reports whether a merge is worth its time.
func (o *outbox) hasDoubled() bool { return o.unsent.Len() >= 2*o.merged+mergeSlack }

// merge leaves one entry for each key, and at most limit. It returns how many it dropped.
func (o *outbox) merge(limit int) (dropped int) {
	entries := wire.Merge(o.unsent.Entries().All())
	kept := entries[:min(len(entries), limit)]
	o.unsent = wire.EntryWriter{}
	for _, e := range kept {
		o.unsent.Add(e)
	}
	o.unsent.Trim()
	o.merged = len(kept)
	return len(entries) - len(kept)
}

func (o *outbox) forget(tenant string) {
	all := o.unsent.Entries()
	o.unsent = wire.EntryWriter{}
	for e := range all.All() {
		if e.Tenant != tenant {
			o.unsent.Add(e)
		}
	}
	o.merged, o.owed = min(o.merged, o.unsent.Len()), min(o.owed, o.unsent.Len())
}

// seal moves the entries that are owed or hurried into a new batch, if there are any.
func (o *outbox) seal(logged bool) {
	var sealed wire.Entries
	before := o.unsent.Len()
	if logged && o.owed >= o.unsent.Len() {
		sealed = o.unsent.Entries()
		o.unsent, o.owed, o.hurried = wire.EntryWriter{}, 0, nil
	} else {
		sealed = o.takeSome(logged)
	}
	o.merged = max(o.merged-(before-o.unsent.Len()), 0)
	if sealed == "" {
		return
	}
	b := o.next
	b.next = &batch{Batch: wire.Batch{Partition: b.Partition, Seq: b.Seq + 1, Epoch: b.Epoch}}
	b.Entries, b.Logged = sealed, logged
	o.sending, o.next = b, b.next
}

func (o *outbox) takeSome(logged bool) wire.Entries {
	var taken []wire.Entry
	all, owed, full := o.unsent.Entries(), o.owed, false
	o.unsent, o.owed = wire.EntryWriter{}, 0
	for e := range all.All() {
		switch {
		case owed <= 0 && !o.hurried[e.Tenant]:
			o.unsent.Add(e)
		case logged || len(taken) < hashesPerBatch:
			taken = append(taken, e)
		default:
			full = true
			o.unsent.Add(e)
			if owed > 0 {
				o.owed++
			}
		}
		owed--
	}
	o.unsent.Trim()
	if !full {
		o.hurried = nil
	}
	var sealed wire.EntryWriter
	for _, e := range wire.Merge(slices.Values(taken)) {
		sealed.Add(e)
	}
	return sealed.Entries()
}
