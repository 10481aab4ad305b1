package wire

import (
	"context"
	"time"
)

const (
	// LateBy is the longest that a node keeps counts from a healthy Redis.
	LateBy = time.Minute

	// LumpLife is how long the log remembers when counts were made: until the minute
	// in which they fell is complete.
	LumpLife = 2 * LateBy
)

// TotalsStore holds each tenant's counts over all nodes. They are the sum of two
// stored forms: a hash for each tenant, and a log for each partition. Many tenants
// cost Redis little more than one in the log, but the first release cannot read it.
type TotalsStore interface {
	Health
	// Add adds each batch once, however often it is repeated, and returns an error
	// or nil for each.
	Add(ctx context.Context, batches []Batch) []error
	// Totals reads a tenant's totals.
	Totals(ctx context.Context, tenant string) (Totals, error)
}

// Batch is some counts to add to the cluster's totals. A node numbers the
// batches of each partition from 1, and repeats a batch unchanged until it has
// gone through.
type Batch struct {
	Partition Partition
	Seq       uint64
	Entries   Entries
	// Epoch is second 0 of the entries, on this node's clock.
	Epoch time.Time
	// Logged sends the entries to the log, and not to the hashes.
	Logged bool
}

// Totals are a tenant's counts over all nodes.
type Totals struct {
	// Counts is by meter. Those of permits have no meter.
	Counts map[string]Counts
	// Since is when counting began; zero if nothing has been counted.
	Since time.Time
	// Seq is this node's last batch for the tenant's partition that they include.
	Seq uint64
}

// Add adds the counts of an entry.
func (t Totals) Add(e Entry) { t.Counts[e.Meter] = t.Counts[e.Meter].Plus(e.Counts) }

// Logged is the part of a tenant's admitted units on a meter that is in the log. It
// may have come up to [LateBy] late, so its growth is no measure of a rate.
type Logged struct {
	Units int64
	// Lumps are those of the units that were admitted in the last [LumpLife].
	Lumps []Lump
}

// Lump is the units that one node admitted between two times, which are Unix
// milliseconds on the clock of Redis. To is after From.
type Lump struct{ Units, From, To int64 }
