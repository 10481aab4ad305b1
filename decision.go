package fairlease

import (
	"context"
	"fmt"
	"time"

	"github.com/fairlease/fairlease/internal/gate/plan"
)

const (
	// MaxUnits is the largest cost of a request on one meter.
	MaxUnits = plan.MaxUnits
	// MaxCosts is the most costs that one request may list.
	MaxCosts = 32
)

// Cost is what a request takes of one meter.
type Cost struct {
	Meter string
	// Units is from 0 to [MaxUnits]. A cost of 0 asks without charging.
	Units int64
}

// Reason says why a request was refused. Its text is the "code" of the daemon's
// errors.
type Reason string

// Reasons for which the same request may pass later.
const (
	// RateLimited means that the tenant is over a rate.
	RateLimited Reason = "rate_limited"
	// CapacityExceeded means that no slot was free in time, or that a table or
	// a queue is full.
	CapacityExceeded Reason = "capacity_exceeded"
	// BudgetExhausted means that a budget is spent. RetryAfter is the time to its
	// next period, if it has one.
	BudgetExhausted Reason = "budget_exhausted"
	// TenantInactive means that the tenant's lifecycle is not active, or that it
	// is outside its access window.
	TenantInactive Reason = "tenant_inactive"
	// StoreUnavailable means that the request needs Redis and did not get an
	// answer, that the gate is closed, or that the defaults would refuse it and the
	// tenant's stored policy has not been read yet.
	StoreUnavailable Reason = "store_unavailable"
)

// Reasons for which it never will.
const (
	// RequestTooLarge means that a cost is over the tenant's request cap or
	// the burst of a limit in exact mode, or that its units are over a cap.
	RequestTooLarge Reason = "request_too_large"
	// UnknownMeter means that the tenant's policy does not name the meter.
	UnknownMeter Reason = "unknown_meter"
	// UnknownSurface means that it does not name the surface.
	UnknownSurface Reason = "unknown_surface"
	// ResourceNotAllowed means that the resource is not on the tenant's list.
	ResourceNotAllowed Reason = "resource_not_allowed"
	// InvalidTenant means that the id is not 1 to 256 bytes of UTF-8 without
	// control characters.
	InvalidTenant Reason = "invalid_tenant"
	// InvalidRequest means that a field of the request is out of range.
	InvalidRequest Reason = "invalid_request"
)

// Decision is the gate's answer to a request. A refused request is charged nothing.
type Decision struct {
	Allowed bool
	// Shadowed is set if a shadow limit would have refused an allowed request.
	Shadowed bool
	// Reason is empty if the request is allowed.
	Reason Reason
	// Dimension names the limit that refused: a meter, a surface, or a key of the
	// capacity. Of several meters, it is the one with the longest wait.
	Dimension string
	// RetryAfter is when the request should pass, if nothing else is charged to
	// the tenant meanwhile. It is zero if waiting will not help.
	RetryAfter time.Duration
	// Fallback is set if the limit that refused is one that this node enforces
	// alone, because Redis is unreachable. It may be lower than the tenant's own.
	Fallback Fallback
}

// Err returns nil if the request is allowed, and otherwise a [*Refusal].
func (d Decision) Err() error {
	if d.Allowed {
		return nil
	}
	return d.refusal(context.Background())
}

// refusal is Err for a request that has waited: it wraps the error of ctx, if
// that has ended and so may be the reason.
func (d Decision) refusal(ctx context.Context) *Refusal {
	r := &Refusal{Reason: d.Reason, Dimension: d.Dimension, RetryAfter: d.RetryAfter, Fallback: d.Fallback}
	if d.RetryAfter > 0 {
		r.cause = ctx.Err()
	}
	return r
}

// Refusal is a refused [Decision] as an error.
type Refusal struct {
	Reason     Reason
	Dimension  string
	RetryAfter time.Duration
	Fallback   Fallback

	cause error
}

func (r *Refusal) Error() string {
	text := "fairlease: " + string(r.Reason)
	if r.Dimension != "" {
		text += fmt.Sprintf(" on %q", r.Dimension)
	}
	if r.Fallback != (Fallback{}) {
		text += fmt.Sprintf(" (redis is unreachable, so this node's limit is %v)", r.Fallback)
	}
	if r.RetryAfter > 0 {
		text += fmt.Sprintf(", retry after %v", r.RetryAfter)
	}
	if r.cause != nil {
		text += ": " + r.cause.Error()
	}
	return text
}

// Unwrap returns the underlying error, if any: a context's, if that ended a wait.
func (r *Refusal) Unwrap() error { return r.cause }

// Fallback is a limit that one node enforces alone, because Redis is unreachable.
// [Config.OnRedisFailure] says how it follows from the tenant's own.
type Fallback struct {
	// Limit is the units in each Per of a rate, the bound of a cap, or this node's
	// part of what is left of a budget. Only a rate has a Per.
	Limit int64
	Per   time.Duration
}

// String returns the limit as in "5 per 1s".
func (f Fallback) String() string {
	if f.Per == 0 {
		return fmt.Sprint(f.Limit)
	}
	return fmt.Sprintf("%d per %v", f.Limit, f.Per)
}
