package accounting

import (
	"context"
	"time"
)

// Ledger keeps a gate's usage for good. Package pgstore has one for Postgres.
// It must be safe for concurrent use.
type Ledger interface {
	// Append takes a record. Requests wait for it, so it must do no I/O, and must
	// not call the gate.
	Append(Record)
	// Spent calls visit with the admitted units of each tenant, meter and budget
	// period, over all nodes and including all that was appended here before the
	// call. An empty tenant means all. Periods that are over may be left out.
	Spent(ctx context.Context, tenant string, visit func(Spend)) error
}

// Record is a line of the ledger: either the totals of a Meter over an interval,
// or permits on a Surface. Sum units over the first kind only: a permit's Costs
// are in its meters' totals too.
type Record struct {
	Tenant string `json:"tenant_id"`
	// At is when the units were counted, or the permit ended or was refused. Units
	// that a budget was charged for have a time within that budget's period.
	At time.Time `json:"at"`

	Meter string `json:"meter,omitempty"`
	// Period names the period of the budget that was charged, if any.
	Period string `json:"period,omitempty"`
	Counts
	// BillableUnits is AdmittedUnits if the meter was billable, and otherwise 0.
	BillableUnits int64 `json:"billable_units"`

	Surface   string  `json:"surface,omitempty"`
	Operation string  `json:"operation,omitempty"`
	Outcome   Outcome `json:"outcome,omitempty"`
	// Reason says why a permit was rejected.
	Reason string `json:"reason,omitempty"`
	// Permits is 1, or more where permits were folded into a total. Wait and
	// Duration are then sums, and there is no Operation and no Costs.
	Permits  int64         `json:"permits,omitempty"`
	Wait     time.Duration `json:"wait_ns,omitempty"`
	Duration time.Duration `json:"duration_ns,omitempty"`
	// Costs is keyed by meter: the final ones, or what a rejected permit asked for.
	Costs map[string]int64 `json:"costs,omitempty"`
}

// Outcome is what became of a request for a permit.
type Outcome string

// A permit is granted at once, granted after a wait in the queue, or rejected.
const (
	Fast     Outcome = "fast"
	Queued   Outcome = "queued"
	Rejected Outcome = "rejected"
)

// Spend is what a tenant was admitted of a meter in one period of its budget.
type Spend struct {
	Tenant, Meter, Period string
	Units                 int64
}
