package daemon

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/proxy/envoy"
)

// healthMethods starts the names of the methods that probes call without a token.
const healthMethods = "/grpc.health.v1.Health/"

// openEnvoy loads the rate limit service's rules and binds its port, if it has any.
func (n *Node) openEnvoy(cfg EnvoyConfig) (err error) {
	if cfg.Dir == "" {
		return nil
	}
	n.envoy, err = envoy.New(envoy.Config{
		Gate: n.gate, Dir: cfg.Dir, MergeDomains: cfg.MergeDomains, ResponseHeaders: cfg.ResponseHeaders, Logger: n.logger,
	})
	if err == nil {
		n.watchers["envoy"] = reload.New(n.logger, func([]reload.File) error { return n.envoy.Reload() }, cfg.Dir)
		err = n.watchers["envoy"].Load()
	}
	if err != nil {
		return fmt.Errorf("--envoy-config: %w", err)
	}
	if cfg.Listen == "" {
		return nil
	}
	p, err := n.bind("--grpc-listen", cfg.Listen)
	if err != nil {
		return err
	}
	guard := grpcAuth{n.auth, p.network}
	options := []grpc.ServerOption{
		grpc.UnaryInterceptor(guard.unary), grpc.StreamInterceptor(guard.stream),
		// Even a forced stop waits for handshakes, so they must not outlast a drain.
		grpc.ConnectionTimeout(drainTimeout), grpc.MaxHeaderListSize(maxHeaderBytes),
	}
	if n.tls != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(n.tls)))
	}
	p.server = grpcServer{n.envoy.NewServer(options...)}
	return nil
}

// grpcServer is a [server] for gRPC.
type grpcServer struct{ *grpc.Server }

func (s grpcServer) Drain(ctx context.Context) error {
	spare := context.AfterFunc(ctx, s.Stop)
	s.GracefulStop()
	if spare() {
		return nil
	}
	return ctx.Err()
}

// grpcAuth applies the API's access rules to the gRPC listener.
type grpcAuth struct {
	auth    *auth.Authenticator
	network auth.Network
}

func (g grpcAuth) unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	caller, problem := g.identify(ctx, info.FullMethod)
	if call, ok := req.(*rls.RateLimitRequest); ok && problem == nil {
		_, problem = g.auth.SpendFor(caller, envoy.Tenant(call.GetDomain()))
	}
	if problem != nil {
		return nil, grpcError(problem)
	}
	return next(ctx, req)
}

func (g grpcAuth) stream(service any, s grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
	if _, problem := g.identify(s.Context(), info.FullMethod); problem != nil {
		return grpcError(problem)
	}
	return next(service, s)
}

func (g grpcAuth) identify(ctx context.Context, method string) (auth.Caller, *httpwire.Problem) {
	if strings.HasPrefix(method, healthMethods) {
		return auth.Caller{}, nil
	}
	return g.auth.IdentifyCall(ctx, metadata.ValueFromIncomingContext(ctx, "authorization"), g.network)
}

// grpcError translates a problem of package auth.
func grpcError(p *httpwire.Problem) error {
	switch p.Status {
	case http.StatusUnauthorized:
		return status.Error(codes.Unauthenticated, p.Detail)
	case http.StatusForbidden:
		return status.Error(codes.PermissionDenied, p.Detail)
	default:
		return status.Error(codes.Unavailable, p.Detail)
	}
}
