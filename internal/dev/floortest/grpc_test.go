package floortest

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/grpcgate"
)

const method = "/test.Service/Method"

func interceptor(t *testing.T, gate *fairlease.Gate, rule grpcgate.Rule) *grpcgate.Interceptor {
	i, err := grpcgate.New(gate, grpcgate.Config{Default: rule})
	must(t, err)
	return i
}

func callFrom(ctx context.Context, tenant string) context.Context {
	return metadata.NewIncomingContext(ctx, metadata.Pairs("x-tenant-id", tenant))
}

// passedRPC turns a call's status into its verdict.
func passedRPC(t *testing.T, err error) bool {
	t.Helper()
	if status.Code(err) == codes.ResourceExhausted {
		return false
	}
	must(t, err)
	return true
}

func unary(surface string) starter {
	return func(t *testing.T, gate *fairlease.Gate) sender {
		i := interceptor(t, gate, grpcgate.Rule{Costs: oneCall, Surface: surface})
		handle := func(context.Context, any) (any, error) { return "reply", nil }
		return oneByOne(func(tenant string) bool {
			_, err := i.Unary(callFrom(t.Context(), tenant), "request", &grpc.UnaryServerInfo{FullMethod: method}, handle)
			return passedRPC(t, err)
		})
	}
}

// endlessStream always has a message to receive, and room to send one.
type endlessStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s endlessStream) Context() context.Context { return s.ctx }
func (endlessStream) RecvMsg(any) error          { return nil }
func (endlessStream) SendMsg(any) error          { return nil }

func serveStream(ctx context.Context, i *grpcgate.Interceptor, tenant string, handle grpc.StreamHandler) error {
	return i.Stream(nil, endlessStream{ctx: callFrom(ctx, tenant)}, &grpc.StreamServerInfo{FullMethod: method}, handle)
}

// receivedMessages receives all the messages of a volley on one stream.
func receivedMessages(t *testing.T, gate *fairlease.Gate) sender {
	i := interceptor(t, gate, grpcgate.Rule{Received: grpcgate.PerMessage{Meter: meter}})
	return func(tenant string, n int) (admitted int) {
		must(t, serveStream(t.Context(), i, tenant, func(_ any, stream grpc.ServerStream) error {
			admitted = oneByOne(func(string) bool { return passedRPC(t, stream.RecvMsg(nil)) })(tenant, n)
			return nil
		}))
		return admitted
	}
}

// sentMessages opens a stream for each message, since only a stream has a deadline.
func sentMessages(t *testing.T, gate *fairlease.Gate) sender {
	i := interceptor(t, gate, grpcgate.Rule{Sent: grpcgate.PerMessage{Meter: meter, Wait: true}})
	return oneByOne(func(tenant string) bool {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		err := serveStream(ctx, i, tenant, func(_ any, stream grpc.ServerStream) error { return stream.SendMsg("reply") })
		return status.Code(err) != codes.DeadlineExceeded && passedRPC(t, err)
	})
}
