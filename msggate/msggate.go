// Package msggate puts a [fairlease.Gate] in front of a message consumer,
// whatever the bus: a message is shed or held back before the expensive work.
//
// Both wrappers return the handler's own error, or a [*fairlease.Refusal] if the
// handler was not called. Acknowledging is left to the caller, who knows the bus.
package msggate

import (
	"context"

	"github.com/fairlease/fairlease"
)

// Shed returns a handler that calls handle only for messages within their
// tenant's limits, and refuses the rest at once. It suits a queue that tenants
// share, where waiting for one would hold up all.
//
// price says whose a message is and what it costs. It should be cheap: read the
// envelope, not the payload.
func Shed[M any](gate *fairlease.Gate, price func(M) (tenant string, cost fairlease.Cost), handle func(context.Context, M) error) func(context.Context, M) error {
	return func(ctx context.Context, message M) error {
		tenant, cost := price(message)
		if d := gate.AdmitContext(ctx, tenant, cost); !d.Allowed {
			return d.Err()
		}
		return handle(ctx, message)
	}
}

// Wait is like [Shed], but holds a message back until its tenant's rate admits
// it. It suits a queue or a partition for each tenant. It refuses as
// [fairlease.Gate.Wait] does: when ctx ends, or if waiting cannot help.
func Wait[M any](gate *fairlease.Gate, price func(M) (tenant string, cost fairlease.Cost), handle func(context.Context, M) error) func(context.Context, M) error {
	return func(ctx context.Context, message M) error {
		tenant, cost := price(message)
		if err := gate.Wait(ctx, tenant, cost.Meter, cost.Units); err != nil {
			return err
		}
		return handle(ctx, message)
	}
}
