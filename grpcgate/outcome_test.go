package grpcgate_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/grpcgate"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

func TestTimeoutsLowerTheAdaptiveLimit(t *testing.T) {
	for code, want := range map[codes.Code]int{codes.OK: 8, codes.NotFound: 8, codes.DeadlineExceeded: 4} {
		synctest.Test(t, func(t *testing.T) {
			gate, err := fairlease.New(fairlease.Config{Capacity: policy.Capacity{Adaptive: map[string]policy.Adaptive{"query": {Ceiling: 8}}}})
			equal(t, err, nil)
			defer gate.Close()
			limit, err := grpcgate.New(gate, grpcgate.Config{Default: grpcgate.Rule{Surface: "query"}})
			equal(t, err, nil)
			_, err = limit.Unary(t.Context(), nil, &grpc.UnaryServerInfo{FullMethod: "/a/b"}, func(context.Context, any) (any, error) {
				time.Sleep(time.Second)
				return nil, status.Error(code, "")
			})
			equal(t, status.Code(err), code)
			time.Sleep(time.Second)
			equal(t, control.Of(gate).Backends()[0].Limit, want)
		})
	}
}
