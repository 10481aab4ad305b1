package fairlease

import (
	"cmp"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// FailureMode says what a node enforces while Redis is unreachable.
type FailureMode string

const (
	// FailToDefaults enforces the deployment's defaults on each node, or a
	// tenant's override where that is tighter. Tenants keep working, and N nodes
	// may admit N times the default.
	FailToDefaults FailureMode = "defaults"
	// FailToShare enforces on each node its part of the tenant's own limit, so
	// that the total stays near that limit. Traffic that moves between nodes
	// during the outage may be shed early.
	FailToShare FailureMode = "share"
	// FailClosed admits nothing.
	FailClosed FailureMode = "closed"
)

var failureModes = map[FailureMode]wire.OnFailure{
	FailToDefaults: wire.Defaults,
	FailToShare:    wire.Share,
	FailClosed:     wire.Closed,
}

// Config configures a [Gate]. The zero Config is one node that enforces the
// built-in defaults. Nothing is read from the environment.
type Config struct {
	// Redis is shared by the nodes of a deployment: a single server, Sentinel or
	// Cluster. Without it this node is alone, and its limits are exact. The gate
	// does not close it.
	Redis redis.UniversalClient
	// RedisPrefix starts every key, and keeps deployments on one Redis apart.
	// The default is "fairlease:".
	RedisPrefix string
	// RedisTimeout is how long a call may take before Redis counts as
	// unreachable. The default is 500 ms.
	RedisTimeout time.Duration
	// OnRedisFailure defaults to [FailToDefaults].
	OnRedisFailure FailureMode
	// NeverWait keeps [Gate.Admit] and [Gate.AdmitAll] from ever waiting. Where this
	// node is in doubt, it goes by what it last saw left and settles afterwards. No
	// tenant is refused for that, but each node may admit up to a whole burst or
	// budget before it hears that another has.
	NeverWait bool

	// Defaults is laid over the built-in defaults, and applies to every tenant.
	Defaults policy.Policy
	// Tenants holds overrides of the defaults, by tenant id.
	Tenants map[string]policy.Policy

	// Capacity bounds all tenants together, and sets up the fair queue.
	Capacity policy.Capacity
	// Store holds tenants' records, whose overrides come last of all. A record is
	// fetched in the background, and again each minute. Until then the defaults
	// apply, but give no lasting refusal, and a request that they would refuse waits
	// up to 50 ms for the record. If the store is a [policy.Feed] as well, a change
	// takes effect within a second. Package pgstore has one for Postgres.
	Store policy.Store
	// Ledger is given every count and every permit, and is what budgets are rebuilt
	// from when their counters are lost. Close it after the gate. Package pgstore
	// has one for Postgres.
	Ledger accounting.Ledger

	// MaxKeys bounds the (tenant, meter) pairs that this node tracks. Only a key
	// whose bucket is full again is ever dropped; while none is, new keys are
	// refused with [CapacityExceeded]. The default is 1,000,000.
	MaxKeys int
	// MaxTenantSeries is how many tenants get metrics of their own. The rest are
	// summed under the tenant_id "_other". The default is 1,000.
	MaxTenantSeries int

	// Logger hears of outages and recoveries. The default is [slog.Default].
	Logger *slog.Logger
}

// storeID returns the identity of the store's database, if it has one.
func (c Config) storeID() string {
	if store, ok := c.Store.(interface{ ID() string }); ok {
		return store.ID()
	}
	return ""
}

// withDefaults fills in what is unset, and checks the rest.
func (c Config) withDefaults() (Config, error) {
	if v := reflect.ValueOf(c.Redis); v.Kind() == reflect.Pointer && v.IsNil() {
		c.Redis = nil // a nil *redis.Client is no Redis either
	}
	c.RedisPrefix = cmp.Or(c.RedisPrefix, "fairlease:")
	c.RedisTimeout = cmp.Or(c.RedisTimeout, 500*time.Millisecond)
	c.OnRedisFailure = cmp.Or(c.OnRedisFailure, FailToDefaults)
	c.MaxKeys = cmp.Or(c.MaxKeys, 1_000_000)
	c.MaxTenantSeries = cmp.Or(c.MaxTenantSeries, 1000)
	c.Logger = cmp.Or(c.Logger, slog.Default())

	_, known := failureModes[c.OnRedisFailure]
	switch err := c.Capacity.Validate(); {
	case err != nil:
		return c, fmt.Errorf("Capacity: %w", err)
	case !known:
		return c, fmt.Errorf("OnRedisFailure: %q is not one of defaults, share and closed", c.OnRedisFailure)
	case strings.ContainsAny(c.RedisPrefix, "{}"):
		return c, fmt.Errorf("RedisPrefix: %q has a brace, which Redis Cluster would read as a hash tag", c.RedisPrefix)
	case c.RedisTimeout < 0:
		return c, fmt.Errorf("RedisTimeout: %v is negative", c.RedisTimeout)
	case c.MaxKeys < 0:
		return c, fmt.Errorf("MaxKeys: %d is negative", c.MaxKeys)
	case c.MaxTenantSeries < 0:
		return c, fmt.Errorf("MaxTenantSeries: %d is negative", c.MaxTenantSeries)
	}
	return c, nil
}
