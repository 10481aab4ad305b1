// Package admission is what the HTTP and gRPC adapters share: it chooses how a request is put to
// the gate, and carries its tenant and permit to the handler.
package admission

import (
	"context"
	"errors"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// Admit decides on a request. One with a Surface gets a permit, which the caller
// must release. One with only Costs is charged those. One with neither is free, but
// its tenant must still be let in.
func Admit(ctx context.Context, gate *fairlease.Gate, req fairlease.Request) (*fairlease.Permit, error) {
	switch {
	case req.Surface != "":
		return gate.Acquire(ctx, req)
	case len(req.Costs) > 0:
		return nil, gate.AdmitContext(ctx, req.Tenant, req.Costs...).Err()
	case policy.CheckTenantID(req.Tenant) != nil:
		return nil, &fairlease.Refusal{Reason: fairlease.InvalidTenant}
	case !control.Of(gate).Admits(req.Tenant):
		return nil, &fairlease.Refusal{Reason: fairlease.TenantInactive}
	default:
		return nil, nil
	}
}

// ContextOf returns the context for admitted work: that of its permit, if it has one.
func ContextOf(ctx context.Context, permit *fairlease.Permit) context.Context {
	if permit == nil {
		return ctx
	}
	return permit.Context()
}

// DecisionOf returns the decision that an error of the gate stands for. A nil error allows.
func DecisionOf(err error) fairlease.Decision {
	if err == nil {
		return fairlease.Decision{Allowed: true}
	}
	if r, ok := errors.AsType[*fairlease.Refusal](err); ok {
		return fairlease.Decision{Reason: r.Reason, Dimension: r.Dimension, RetryAfter: r.RetryAfter, Fallback: r.Fallback}
	}
	return fairlease.Decision{Reason: fairlease.StoreUnavailable}
}
