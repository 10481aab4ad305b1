package grpcgate

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
)

// call is the context of an admitted call.
type call struct {
	context.Context
	tenant string
	permit *fairlease.Permit
	actual atomic.Pointer[[]fairlease.Cost]
}

type callKey struct{}

func (c *call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

func (i *Interceptor) admit(ctx context.Context, rule Rule) (*call, error) {
	tenant, err := i.tenant(ctx)
	if err != nil {
		return nil, err
	}
	c := &call{Context: ctx, tenant: tenant}
	if rule.Surface != "" {
		c.permit, err = i.gate.Acquire(ctx, fairlease.Request{Tenant: tenant, Surface: rule.Surface, Costs: rule.Costs, MaxWait: rule.MaxWait})
		if err == nil {
			c.Context = c.permit.Context()
		}
	} else if len(rule.Costs) > 0 {
		err = i.gate.AdmitContext(ctx, tenant, rule.Costs...).Err()
	}
	return c, Status(err).Err()
}

func (c *call) release() {
	var actual []fairlease.Cost
	if p := c.actual.Load(); p != nil {
		actual = *p
	}
	_ = c.permit.Release(actual...) // as Settle says, the estimates then stand
}

// explain tells the permit of a failure, and blames it on eviction if there was one.
func (c *call) explain(err error) error {
	if status.Code(err) == codes.DeadlineExceeded {
		c.permit.Fail(context.DeadlineExceeded)
	} else {
		c.permit.Fail(err)
	}
	if err != nil && c.permit != nil && errors.Is(context.Cause(c), fairlease.ErrEvicted) {
		return Status(fairlease.ErrEvicted).Err()
	}
	return err
}

// Tenant returns the tenant that a call was admitted for, or "" if ctx is not
// that of such a call.
func Tenant(ctx context.Context) string {
	if c, ok := ctx.Value(callKey{}).(*call); ok {
		return c.tenant
	}
	return ""
}

// Settle sets the actual costs that replace a call's estimates when its handler
// ends, and reports whether it has a permit to settle. The last call counts. If
// a cost is out of range or on an unknown meter, the estimates stand.
func Settle(ctx context.Context, actual ...fairlease.Cost) bool {
	c, ok := ctx.Value(callKey{}).(*call)
	if !ok || c.permit == nil {
		return false
	}
	c.actual.Store(new(slices.Clone(actual)))
	return true
}

// stream charges each message before it is passed on.
type stream struct {
	grpc.ServerStream
	gate *fairlease.Gate
	call *call
	rule Rule
}

func (s *stream) Context() context.Context { return s.call }

func (s *stream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return s.charge(s.rule.Received, m)
}

func (s *stream) SendMsg(m any) error {
	if err := s.charge(s.rule.Sent, m); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

func (s *stream) charge(per PerMessage, message any) error {
	if s.call.Err() != nil {
		return s.call.explain(Status(s.call.Err()).Err())
	}
	if per.Meter == "" {
		return nil
	}
	cost := per.cost(message)
	if per.Wait {
		return Status(s.gate.Wait(s.call, s.call.tenant, cost.Meter, cost.Units)).Err()
	}
	return Status(s.gate.AdmitContext(s.call, s.call.tenant, cost).Err()).Err()
}
