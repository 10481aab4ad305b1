package control

import (
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// Storage is the level that a tenant's storage limit bounds, in bytes.
const Storage = "storage_bytes"

var (
	// ErrNoLedger is the error for reconciling on a gate without a ledger.
	ErrNoLedger = errors.New("the gate has no ledger")
	// ErrAlone is the error for an election on a gate without Redis.
	ErrAlone = errors.New("the gate has no redis")
)

// IsIngest reports whether a meter is one of the built-in ones that add to what a
// tenant stores.
func IsIngest(meter string) bool {
	return meter == policy.ResultsIngested || meter == policy.FlowEvents || meter == policy.IngestBytes || meter == policy.DeviceMetrics
}

// Ledger is the gate's side of the ledger.
type Ledger interface {
	// Flush passes this node's latest counts to the ledger now, rather than within a
	// second.
	Flush()
	// Rebuild corrects the live budget counters of one tenant, or for "" of all,
	// from the ledger, and returns how many it visited. [wire.Raise] is always safe.
	// [wire.Set] also lowers them, and so forgets the estimates of permits in flight
	// and what other nodes have not recorded yet.
	Rebuild(ctx context.Context, tenant string, how wire.Rebuild) (budgets int, err error)
}

// Watch is the gate's side of the capacity watch.
type Watch interface {
	// Limits returns a tenant's effective policy, which must not be changed, and its
	// storage limit, or 0.
	Limits(tenant string) (p *policy.Policy, storage int64)
	// SetStored says how many bytes a tenant stores, for its storage limit.
	SetStored(tenant string, bytes int64)
	// Elect is [wire.Directory.Elect], or else ErrAlone.
	Elect(ctx context.Context, interval time.Duration, known time.Time, sample []byte) (wire.Election, error)
	// Snapshot reads all tenants: over the cluster, which needs Redis, or on this node.
	Snapshot(ctx context.Context, cluster bool) (wire.Snapshot, error)
}
