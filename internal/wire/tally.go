package wire

import (
	"context"
	"time"
)

// TallyStore holds each tenant's counts over all nodes.
type TallyStore interface {
	Health
	// Add adds each batch once, however often it is repeated, and returns an error
	// or nil for each.
	Add(ctx context.Context, batches []Tally) []error
	// Totals reads a tenant's totals.
	Totals(ctx context.Context, tenant string) (Totals, error)
}

// Counter names one of a tenant's counts. Those of permits have no meter.
type Counter struct{ Meter, Name string }

// Increment is an amount to add to a counter.
type Increment struct {
	Counter
	N int64
}

// Tally is a batch of counts to add to the cluster's totals. A node numbers the
// batches of each partition from 1, and repeats a batch unchanged until it has
// gone through.
type Tally struct {
	Partition Partition
	Seq       uint64
	Tenants   map[string][]Increment
}

// Totals are a tenant's counts over all nodes.
type Totals struct {
	Counts map[Counter]int64
	// Since is when counting began; zero if nothing has been counted.
	Since time.Time
	// Seq is this node's last batch for the tenant's partition that they include.
	Seq uint64
}
