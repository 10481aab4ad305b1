package wire

import (
	"context"
	"time"
)

// Directory is what operators and the capacity watch ask of the whole deployment.
type Directory interface {
	// Fleet returns the nodes that have been heard from in the last two minutes and
	// have not left.
	Fleet(ctx context.Context) ([]Node, error)
	// Tenants returns the tenants that any node has counted in the last hour, in no
	// order.
	Tenants(ctx context.Context) ([]string, error)
	// Holdings returns the leases on a tenant's meter, by node.
	Holdings(ctx context.Context, tenant, meter string) ([]Holding, error)
	// Admitted returns the admitted units of those tenants: a snapshot without InFlight.
	Admitted(ctx context.Context) (Snapshot, error)
	// InFlight returns the permits that Redis knows of, by tenant and by surface or
	// class: of one tenant or, for "", of all. It creates no keys, and reaps nothing
	// that has expired.
	InFlight(ctx context.Context, tenant string) (map[string]map[string]int64, error)
	// Elect asks whether this node is to take the capacity sample of this interval.
	// known is the time of its latest sample. Given that sample, it publishes it instead.
	Elect(ctx context.Context, interval time.Duration, known time.Time, sample []byte) (Election, error)
	// Forget deletes a tenant's totals, and its buckets for the given meters.
	Forget(ctx context.Context, tenant string, meters []string) error
}

// Node is what a node says of itself in its heartbeat.
type Node struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	Started  time.Time `json:"started_at"`
	Store    string    `json:"store,omitempty"` // the identity of its database
	Degraded bool      `json:"degraded"`

	// Silent is the time since its last heartbeat, and Live whether that is recent.
	Silent time.Duration `json:"-"`
	Live   bool          `json:"-"`
	Self   bool          `json:"-"`
}

// Snapshot is what the capacity watch reads of all tenants at once. Its maps are
// keyed by tenant.
type Snapshot struct {
	// Admitted is the running total of units by meter.
	Admitted map[string]map[string]int64
	// Logged is the part of Admitted that may have come late, by meter.
	Logged map[string]map[string]Logged
	// InFlight is the permits held, by surface and by class.
	InFlight map[string]map[string]int64
}

// Election answers a node that asks whether to take the next sample.
type Election struct {
	// Won is set for one node in each interval.
	Won bool
	// Now is the time on the clock of Redis.
	Now time.Time
	// Sample is the latest one, unless the node has it already.
	Sample []byte
}
