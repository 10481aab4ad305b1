package grpcgate_test

import (
	"context"
	"errors"
	"log"
	"net"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/grpcgate"
	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/policy"
)

type echo struct {
	pb.UnimplementedTestServiceServer
}

func (echo) UnaryCall(ctx context.Context, _ *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	grpcgate.Settle(ctx, fairlease.Cost{Meter: "rows", Units: 7})
	return &pb.SimpleResponse{Username: grpcgate.Tenant(ctx)}, nil
}

func (echo) FullDuplexCall(s pb.TestService_FullDuplexCallServer) error {
	for {
		if _, err := s.Recv(); err != nil {
			return err
		}
		if err := s.Send(&pb.StreamingOutputCallResponse{}); err != nil {
			return err
		}
	}
}

func newGate(t *testing.T) *fairlease.Gate {
	gate := gatetest.New(t, 1, fairlease.Config{Defaults: policy.Policy{
		Rates:       map[string]policy.Rate{"messages": {Limit: 2, Per: time.Hour, Mode: policy.Exact}, "rows": {Limit: 1000}},
		Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}},
	}}).Gates[0]
	t.Cleanup(func() { equal(t, gate.Degraded(), false) })
	return gate
}

func documented(gate *fairlease.Gate) *grpc.Server {
	limit, err := grpcgate.New(gate, grpcgate.Config{
		Default: grpcgate.Rule{
			Surface:  "query",
			Received: grpcgate.PerMessage{Meter: "messages"},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer(grpc.ChainUnaryInterceptor(limit.Unary), grpc.ChainStreamInterceptor(limit.Stream))
	return server
}

func configured(t *testing.T, cfg grpcgate.Config) pb.TestServiceClient {
	limit, err := grpcgate.New(newGate(t), cfg)
	equal(t, err, nil)
	return pb.NewTestServiceClient(dial(t, grpc.NewServer(grpc.UnaryInterceptor(limit.Unary), grpc.StreamInterceptor(limit.Stream))))
}

func dial(t *testing.T, server *grpc.Server) *grpc.ClientConn {
	pb.RegisterTestServiceServer(server, echo{})
	healthpb.RegisterHealthServer(server, health.NewServer())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	equal(t, err, nil)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	equal(t, err, nil)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// exchange opens a stream, and returns a function that makes one round on it.
func exchange(ctx context.Context, t *testing.T, client pb.TestServiceClient) func() codes.Code {
	stream, err := client.FullDuplexCall(ctx)
	equal(t, err, nil)
	return func() codes.Code {
		_ = stream.Send(&pb.StreamingOutputCallRequest{}) // Recv has the error
		_, err := stream.Recv()
		return status.Code(err)
	}
}

func TestUnary(t *testing.T) {
	docsnippet.In(t, "../docs/grpc.md", "grpcgate_test.go")
	gate := newGate(t)
	conn := dial(t, documented(gate))
	client, ctx := pb.NewTestServiceClient(conn), metadata.AppendToOutgoingContext(t.Context(), "x-scope-orgid", "acme")
	for range 2 {
		reply, err := client.UnaryCall(ctx, &pb.SimpleRequest{})
		equal(t, err, nil)
		equal(t, reply.Username, "acme")
	}
	equal(t, gate.Usage(ctx, "acme").Meters["rows"].AdmittedUnits, 14)

	_, err := client.UnaryCall(ctx, &pb.SimpleRequest{})
	equal(t, status.Code(err), codes.ResourceExhausted)
	details := status.Convert(err).Details()
	equal(t, details[0].(*errdetails.ErrorInfo).Metadata["dimension"], "messages")
	equal(t, details[1].(*errdetails.RetryInfo).RetryDelay.AsDuration().Round(10*time.Minute), 30*time.Minute)

	_, err = healthpb.NewHealthClient(conn).Check(ctx, &healthpb.HealthCheckRequest{})
	equal(t, err, nil)
	_, err = client.UnaryCall(metadata.AppendToOutgoingContext(ctx, "x-tenant-id", "other"), &pb.SimpleRequest{})
	equal(t, status.Code(err), codes.InvalidArgument)
}

func TestStreamHoldsAPermitAndPaysForEachMessage(t *testing.T) {
	gate := newGate(t)
	client := pb.NewTestServiceClient(dial(t, documented(gate)))
	round := exchange(t.Context(), t, client)
	equal(t, round(), codes.OK)
	equal(t, exchange(t.Context(), t, client)(), codes.ResourceExhausted)
	equal(t, round(), codes.OK)
	equal(t, round(), codes.ResourceExhausted)
	equal(t, gate.Usage(t.Context(), "default").Permits.InFlight, 0)
}

func TestSentMessagesWait(t *testing.T) {
	client := configured(t, grpcgate.Config{Methods: map[string]grpcgate.Rule{
		"/grpc.testing.TestService/": {Sent: grpcgate.PerMessage{Meter: "messages", Wait: true, Units: func(any) int64 { return 2 }}},
	}})
	ctx, cancel := context.WithCancel(t.Context())
	round := exchange(ctx, t, client)
	equal(t, round(), codes.OK)
	time.AfterFunc(200*time.Millisecond, cancel)
	equal(t, round(), codes.Canceled)
}

func TestTenantFunctionAndExemption(t *testing.T) {
	client := configured(t, grpcgate.Config{
		Tenant:  func(context.Context) (string, error) { return "", errors.New("secret") },
		Default: grpcgate.Rule{Surface: "query"},
		Methods: map[string]grpcgate.Rule{"/grpc.testing.TestService/UnaryCall": {}},
	})
	equal(t, exchange(t.Context(), t, client)(), codes.Unauthenticated)
	_, err := client.UnaryCall(t.Context(), &pb.SimpleRequest{})
	equal(t, err, nil)
}

func TestBadConfig(t *testing.T) {
	gate := newGate(t)
	for _, cfg := range []grpcgate.Config{
		{},
		{Methods: map[string]grpcgate.Rule{"UnaryCall": {}}},
		{Default: grpcgate.Rule{Surface: "query", Sent: grpcgate.PerMessage{Wait: true}}},
		{Default: grpcgate.Rule{Surface: "query"}, TenantHeader: "authorization"},
	} {
		if _, err := grpcgate.New(gate, cfg); err == nil {
			t.Errorf("%+v is accepted", cfg)
		}
	}
}
