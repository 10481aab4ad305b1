// Package control gives the daemon the parts of a gate that are not public.
package control

import (
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// MinTTL and MaxTTL bound the life of a permit between renewals.
const (
	MinTTL = 10 * time.Millisecond
	MaxTTL = 24 * time.Hour
)

// ErrUnknownPermit is the error for renewing a permit that has ended, or never was.
var ErrUnknownPermit = errors.New("no such permit")

// Of returns the controls of a *fairlease.Gate. The root package sets it, since
// it imports this one.
var Of func(gate any) Gate

// Gate is the private side of a gate. Refusals are of type *fairlease.Refusal.
type Gate interface {
	Adaptive
	Ledger
	Watch

	// Issue is Acquire for a permit that lives for a ttl, outlives this node and
	// can be renewed or released on any.
	Issue(ctx context.Context, request Request, ttl time.Duration) (Permit, error)
	// Renew makes a permit last for ttl from now, or for its first ttl if that is zero.
	Renew(ctx context.Context, id string, ttl time.Duration) (expires time.Time, err error)
	// Release ends a permit and settles its actual costs. It is no error if the
	// permit has ended already. After an error the permit is as it was.
	Release(ctx context.Context, id string, actual []Cost) error

	// Tenant returns what this node knows of a tenant's stored record.
	Tenant(id string) policy.Tenant
	// Provisional reports whether its stored record, if any, is still to be read.
	Provisional(id string) bool
	// Admits reports whether its lifecycle and access window let it in now.
	Admits(id string) bool
	// Tenants returns the tenants seen in the last hour, sorted, and whether
	// that covers all nodes. It costs time in their number.
	Tenants(ctx context.Context) (ids []string, cluster bool)
	// Nodes returns the nodes that Redis has heard from lately. Without Redis,
	// and with an error, it is this node alone.
	Nodes(ctx context.Context) ([]wire.Node, error)
	// Leases returns who holds part of a tenant's rate.
	Leases(ctx context.Context, tenant, meter string) ([]wire.Holding, error)

	// SetPatience sets how long a request in doubt waits for Redis. It is for tests
	// on a real clock, whose counts must not depend on the machine's speed.
	SetPatience(time.Duration)

	// Allowances holds counts per period other than budgets.
	Allowances() *allowance.Pool
	// Record writes counts that were decided outside the gate.
	Record(tenant, meter string, counts accounting.Counts)
}

// Cost is fairlease.Cost, under the names that it has in Redis.
type Cost struct {
	Meter string `json:"m"`
	Units int64  `json:"n"`
}

// Request is fairlease.Request.
type Request struct {
	Tenant, Surface     string
	Units               int64
	Costs               []Cost
	Resource, Operation string
	Backend             string
	MaxWait             time.Duration
	NoWait              bool
}

// Permit is an issued permit.
type Permit struct {
	ID      string
	Queued  bool
	Waited  time.Duration
	Expires time.Time
}
