package daemon

import (
	"context"
	"log/slog"
	"testing"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease/internal/daemon/auth"
)

func TestGRPCBeyondLoopbackNeedsAToken(t *testing.T) {
	guard := grpcAuth{auth.New(auth.Config{AdminToken: "secret", Logger: slog.New(slog.DiscardHandler)}), auth.Untrusted}
	const method = "/envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit"
	for _, c := range []struct {
		method   string
		metadata metadata.MD
		want     codes.Code
	}{
		{method, nil, codes.Unauthenticated},
		{method, metadata.Pairs("authorization", "Bearer wrong"), codes.Unauthenticated},
		{method, metadata.Pairs("authorization", "Bearer secret"), codes.OK},
		{healthMethods + "Check", nil, codes.OK},
	} {
		var req any
		if c.method == method {
			req = &rls.RateLimitRequest{Domain: "edge"}
		}
		_, err := guard.unary(metadata.NewIncomingContext(t.Context(), c.metadata), req, &grpc.UnaryServerInfo{FullMethod: c.method},
			func(_ context.Context, req any) (any, error) { return req, nil })
		if status.Code(err) != c.want {
			t.Errorf("%s with %v: %v, want %v", c.method, c.metadata, err, c.want)
		}
	}
}
