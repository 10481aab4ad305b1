package grpcgate_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/grpcgate"
	"github.com/fairlease/fairlease/policy"
)

func TestEvictionCancelsTheHandlerAndIsExplained(t *testing.T) {
	slots := func(n policy.Amount) policy.Policy {
		return policy.Policy{Concurrency: map[string]policy.Concurrency{"query": {Requests: n}}}
	}
	gate := gatetest.New(t, 1, fairlease.Config{Defaults: slots(2)}).Gates[0]
	limit, err := grpcgate.New(gate, grpcgate.Config{Default: grpcgate.Rule{Surface: "query"}})
	equal(t, err, nil)
	arrived, finish := make(chan struct{}), make(chan struct{})
	work := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		arrived <- struct{}{}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-finish:
			return next(ctx, req)
		}
	}
	client := pb.NewTestServiceClient(dial(t, grpc.NewServer(grpc.ChainUnaryInterceptor(limit.Unary, work))))
	outcomes := make(chan codes.Code, 2)
	for range 2 {
		go func() {
			_, err := client.UnaryCall(t.Context(), &pb.SimpleRequest{})
			outcomes <- status.Code(err)
		}()
		<-arrived
	}

	equal(t, gate.SetPolicy(slots(1), nil), nil)
	evicted, err := gate.Evict(t.Context(), "default")
	equal(t, err, nil)
	equal(t, evicted, 1)
	equal(t, <-outcomes, codes.ResourceExhausted)
	close(finish)
	equal(t, <-outcomes, codes.OK)
	equal(t, gate.Degraded(), false)
}
