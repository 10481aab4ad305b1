// Package grpcgate puts a [fairlease.Gate] in front of gRPC services.
package grpcgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/grpc"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

// healthService is left alone by default, so that load does not fail probes.
const healthService = "/grpc.health.v1.Health/"

var methodName = regexp.MustCompile(`^/[^/]+/[^/]*$`)

// Config says whom a call is for, and what it takes.
type Config struct {
	// TenantHeader is the metadata that names the tenant. The default is x-tenant-id,
	// x-scope-orgid is always an alias, and a call with neither is for the tenant
	// "default". The metadata is believed: where clients can set it, use Tenant.
	TenantHeader string
	// Tenant takes the place of the metadata. An error with a gRPC status is
	// returned as it is, and any other as UNAUTHENTICATED, without its text.
	Tenant func(context.Context) (string, error)

	// Methods holds rules for "/package.Service/Method" or, for all of a service's
	// other methods, "/package.Service/".
	Methods map[string]Rule
	// Default covers the remaining methods, except those of the health service.
	Default Rule
}

// Interceptor admits calls. Give a server both its Unary and its Stream method.
type Interceptor struct {
	gate *fairlease.Gate
	cfg  Config
}

// New returns an interceptor, or an error that says what is wrong with cfg.
func New(gate *fairlease.Gate, cfg Config) (*Interceptor, error) {
	switch {
	case gate == nil:
		return nil, errors.New("grpcgate: the gate is nil")
	case cfg.Tenant != nil && cfg.TenantHeader != "":
		return nil, errors.New("grpcgate: set Tenant or TenantHeader, not both")
	case cfg.Default.free() && len(cfg.Methods) == 0:
		return nil, errors.New("grpcgate: nothing to enforce: set Default or Methods")
	}
	cfg.TenantHeader = strings.ToLower(cmp.Or(cfg.TenantHeader, httpwire.DefaultTenantHeader))
	if _, err := httpwire.NewTenantHeader(cfg.TenantHeader); err != nil {
		return nil, fmt.Errorf("grpcgate: TenantHeader: %w", err)
	}
	if err := cfg.Default.check(); err != nil {
		return nil, fmt.Errorf("grpcgate: Default: %w", err)
	}
	for name, rule := range cfg.Methods {
		if !methodName.MatchString(name) {
			return nil, fmt.Errorf(`grpcgate: Methods: %q is neither "/package.Service/Method" nor "/package.Service/"`, name)
		}
		if err := rule.check(); err != nil {
			return nil, fmt.Errorf("grpcgate: Methods[%q]: %w", name, err)
		}
	}
	cfg.Methods = maps.Clone(cfg.Methods)
	return &Interceptor{gate, cfg}, nil
}

// Unary is a [grpc.UnaryServerInterceptor].
func (i *Interceptor) Unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	rule := i.rule(info.FullMethod)
	if rule.free() {
		return handler(ctx, req)
	}
	if rule.Received.Meter != "" {
		rule.Costs = append(slices.Clip(rule.Costs), rule.Received.cost(req))
	}
	call, err := i.admit(ctx, rule)
	if err != nil {
		return nil, err
	}
	defer call.Release()
	reply, err := handler(call, req)
	return reply, explain(call, err)
}

// Stream is a [grpc.StreamServerInterceptor].
func (i *Interceptor) Stream(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	rule := i.rule(info.FullMethod)
	if rule.free() {
		return handler(srv, ss)
	}
	call, err := i.admit(ss.Context(), rule)
	if err != nil {
		return err
	}
	defer call.Release()
	return explain(call, handler(srv, &stream{ss, i.gate, call, rule}))
}

func (i *Interceptor) rule(method string) Rule {
	if !strings.HasPrefix(method, "/") {
		method = "/" + method // some versions of gRPC serve such a path, and pass it on as sent
	}
	service := method[:strings.LastIndexByte(method, '/')+1]
	if rule, ok := i.cfg.Methods[method]; ok {
		return rule
	}
	if rule, ok := i.cfg.Methods[service]; ok || service == healthService {
		return rule
	}
	return i.cfg.Default
}
