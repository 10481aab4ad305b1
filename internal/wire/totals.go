package wire

import (
	"context"
	"time"
)

// TotalsStore holds each tenant's counts over all nodes.
type TotalsStore interface {
	Health
	// Add adds each batch once, however often it is repeated, and returns an error
	// or nil for each.
	Add(ctx context.Context, batches []Batch) []error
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

// Batch is some counts to add to the cluster's totals. A node numbers the
// batches of each partition from 1, and repeats a batch unchanged until it has
// gone through.
type Batch struct {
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
