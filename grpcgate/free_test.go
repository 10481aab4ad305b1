package grpcgate_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/grpcgate"
	"github.com/fairlease/fairlease/policy"
)

type suspended struct{}

func (suspended) Fetch(context.Context, []string) ([]policy.Tenant, error) {
	return []policy.Tenant{{ID: "suspended", Lifecycle: policy.Suspended}}, nil
}

func TestACallThatCostsNothingNeedsAnActiveTenant(t *testing.T) {
	gate, err := fairlease.New(fairlease.Config{Store: suspended{}})
	equal(t, err, nil)
	defer gate.Close()
	equal(t, gate.Refresh(t.Context(), "suspended"), nil)
	for tenant, want := range map[string]codes.Code{"acme": codes.OK, "suspended": codes.PermissionDenied, "": codes.InvalidArgument} {
		limit, err := grpcgate.New(gate, grpcgate.Config{
			Tenant:  func(context.Context) (string, error) { return tenant, nil },
			Default: grpcgate.Rule{Sent: grpcgate.PerMessage{Meter: policy.FlowEvents}},
		})
		equal(t, err, nil)
		_, err = limit.Unary(t.Context(), nil, &grpc.UnaryServerInfo{FullMethod: "/a/b"}, func(context.Context, any) (any, error) { return nil, nil })
		equal(t, status.Code(err), want)
	}
}

func TestSettleReachesThePermitOfAnOuterInterceptor(t *testing.T) {
	gate, info := newGate(t), &grpc.UnaryServerInfo{FullMethod: "/a/b"}
	outer, err := grpcgate.New(gate, grpcgate.Config{Default: grpcgate.Rule{Surface: "query", Costs: []fairlease.Cost{{Meter: "rows", Units: 1}}}})
	equal(t, err, nil)
	inner, err := grpcgate.New(gate, grpcgate.Config{Default: grpcgate.Rule{Received: grpcgate.PerMessage{Meter: "messages"}}})
	equal(t, err, nil)
	_, err = outer.Unary(t.Context(), nil, info, func(ctx context.Context, req any) (any, error) {
		return inner.Unary(ctx, req, info, func(ctx context.Context, _ any) (any, error) {
			return grpcgate.Settle(ctx, fairlease.Cost{Meter: "rows", Units: 7}), nil
		})
	})
	equal(t, err, nil)
	equal(t, gate.Usage(t.Context(), "default").Meters["rows"].AdmittedUnits, 7)
}
