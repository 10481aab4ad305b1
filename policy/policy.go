// Package policy describes what a tenant may use, and reads that description
// from files, JSON and the environment.
//
// A [Policy] is one layer, in which any field may be unset. Layers are laid over
// one another, and what is still unset at the end is derived:
//
//	policy.Builtin().WithDefaults(deployment).WithOverride(tenant).Effective()
//
// None of these methods changes its inputs or shares memory with them.
package policy

import "time"

// The meters that every deployment has.
const (
	ResultsIngested = "results_ingested"
	FlowEvents      = "flow_events"
	IngestBytes     = "ingest_bytes"
	DeviceMetrics   = "device_metrics"
	Queries         = "queries"
)

// The surfaces that every deployment has.
const (
	surfaceIngest    = "ingest"
	surfaceQuery     = "query"
	surfaceMetadata  = "metadata"
	surfaceRetention = "retention"
)

// What a policy gets when no layer says otherwise.
const (
	defaultBurstSeconds = 10
	defaultWeight       = 1
	defaultPer          = time.Second
	defaultPeriod       = Month
	defaultTimeZone     = "UTC"
)

// Mode says how a rate is enforced across nodes.
type Mode string

const (
	// Leased decides on each node, from a share of the tenant's bucket.
	Leased Mode = "leased"
	// Exact asks the shared store for every decision.
	Exact Mode = "exact"
)

// Period is the span after which a budget starts again.
type Period string

// The periods of a budget. A Lifetime budget never starts again.
const (
	Hour     Period = "hour"
	Day      Period = "day"
	Week     Period = "week"
	Month    Period = "month"
	Term     Period = "term"
	Lifetime Period = "lifetime"
)

// Rate is a token bucket that gains Limit units every Per and holds Burst.
type Rate struct {
	Limit Amount
	Per   time.Duration
	Burst Amount
	Mode  Mode
	// Shadow counts what the rate would shed, and refuses nothing. Nil inherits.
	Shadow *bool
	// Billable says whether admitted units count as billable usage. Nil inherits.
	Billable *bool
}

// Concurrency bounds the work that a tenant has in flight, over all nodes.
type Concurrency struct {
	Requests, Units Amount
}

// Budget bounds what a tenant spends of a meter in one period.
type Budget struct {
	Limit  Amount
	Period Period
}

// Policy is one layer of limits. A field left zero is unset.
type Policy struct {
	// BurstSeconds sizes the bucket of every rate that names no Burst.
	BurstSeconds float64
	// Weight is the tenant's share of a contended service, relative to others.
	Weight float64
	// BackendShare is the most backend seconds per second that the tenant gets on
	// each backend of a surface in [Capacity.Adaptive], from each node.
	BackendShare float64
	// Group names the tenant's group in the fair queue; see [Capacity.Groups].
	Group string
	// TimeZone is the IANA name of the zone whose calendar budgets follow.
	TimeZone string
	// Rates is keyed by meter.
	Rates map[string]Rate
	// Concurrency is keyed by surface. The keys "reads" and "writes" are not
	// surfaces: they bound query and metadata together, and ingest and
	// retention together.
	Concurrency map[string]Concurrency
	// RequestCaps is the most of each meter that one request may cost.
	RequestCaps map[string]Amount
	// Budgets is keyed by meter.
	Budgets map[string]Budget
	// Levels holds hard limits on reported levels, keyed by dimension.
	Levels map[string]Amount
	// Targets is keyed by dimension. A target is watched, not enforced.
	Targets map[string]Amount
	// Attributes are settings for the service behind the gate to read.
	Attributes map[string]string
}

// Builtin returns the lowest layer: the defaults of a deployment that
// configures nothing.
func Builtin() Policy {
	open := Concurrency{Requests: Unlimited, Units: Unlimited}
	return Policy{
		BurstSeconds: defaultBurstSeconds,
		Weight:       defaultWeight,
		Rates: map[string]Rate{
			ResultsIngested: {Limit: 1000, Per: time.Second},
			FlowEvents:      {Limit: 10_000, Per: time.Second},
			IngestBytes:     {Limit: 2 << 20, Per: time.Second},
			DeviceMetrics:   {Limit: 2000, Per: time.Second, Billable: new(false)},
			Queries:         {Limit: Unlimited, Per: time.Minute},
		},
		Concurrency: map[string]Concurrency{
			surfaceIngest:    open,
			surfaceQuery:     open,
			surfaceMetadata:  open,
			surfaceRetention: open,
		},
	}
}
