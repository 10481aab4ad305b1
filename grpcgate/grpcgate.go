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
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/policy"
)

const (
	aliasKey = "x-scope-orgid"
	// healthService is left alone by default, so that load does not fail probes.
	healthService = "/grpc.health.v1.Health/"
)

var methodName = regexp.MustCompile(`^/[^/]+/[^/]*$`)

// Rule is what a call takes. The zero Rule lets calls pass untouched.
type Rule struct {
	// Costs are charged when the call starts.
	Costs []fairlease.Cost
	// Surface makes the call hold a permit until its handler returns or panics.
	// Evicting the permit cancels the handler's context.
	Surface string
	// MaxWait is [fairlease.Request.MaxWait]. It needs a Surface.
	MaxWait time.Duration

	// Received is charged for each message from the client, that of a unary call
	// included, and Sent for each that the server sends on a stream.
	Received, Sent PerMessage
}

// PerMessage is a charge for each message. Without a Meter there is none.
type PerMessage struct {
	Meter string
	// Units returns what a message costs. The default is 1.
	Units func(message any) int64
	// Wait slows a stream to the rate instead of ending it. A unary call never waits.
	Wait bool
}

func (p PerMessage) cost(message any) fairlease.Cost {
	if p.Units == nil {
		return fairlease.Cost{Meter: p.Meter, Units: 1}
	}
	return fairlease.Cost{Meter: p.Meter, Units: p.Units(message)}
}

func (r Rule) free() bool {
	return len(r.Costs) == 0 && r.Surface == "" && r.Received.Meter == "" && r.Sent.Meter == ""
}

func (r Rule) check() error {
	for _, p := range []PerMessage{r.Received, r.Sent} {
		if p.Meter == "" && (p.Units != nil || p.Wait) {
			return errors.New("a charge per message needs a Meter")
		}
	}
	if r.MaxWait < 0 || r.MaxWait > 0 && r.Surface == "" {
		return errors.New("MaxWait needs a Surface, and must not be negative")
	}
	return nil
}

// Config says whom a call is for, and what it takes.
type Config struct {
	// TenantKey is the metadata that names the tenant. The default is x-tenant-id,
	// x-scope-orgid is always an alias, and a call with neither is for the tenant
	// "default". The metadata is believed: where clients can set it, use Tenant.
	TenantKey string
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
	case cfg.Tenant != nil && cfg.TenantKey != "":
		return nil, errors.New("grpcgate: set Tenant or TenantKey, not both")
	case cfg.Default.free() && len(cfg.Methods) == 0:
		return nil, errors.New("grpcgate: nothing to enforce: set Default or Methods")
	}
	cfg.TenantKey = strings.ToLower(cmp.Or(cfg.TenantKey, httpwire.DefaultTenantHeader))
	if _, err := httpwire.NewTenantHeader(cfg.TenantKey); err != nil {
		return nil, fmt.Errorf("grpcgate: TenantKey: %w", err)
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
	c, err := i.admit(ctx, rule)
	if err != nil {
		return nil, err
	}
	defer c.release()
	reply, err := handler(c, req)
	return reply, c.explain(err)
}

// Stream is a [grpc.StreamServerInterceptor].
func (i *Interceptor) Stream(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	rule := i.rule(info.FullMethod)
	if rule.free() {
		return handler(srv, ss)
	}
	c, err := i.admit(ss.Context(), rule)
	if err != nil {
		return err
	}
	defer c.release()
	return c.explain(handler(srv, &stream{ss, i.gate, c, rule}))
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

func (i *Interceptor) tenant(ctx context.Context) (tenant string, err error) {
	if i.cfg.Tenant != nil {
		tenant, err = i.cfg.Tenant(ctx)
		if _, ok := status.FromError(err); !ok {
			err = status.Error(codes.Unauthenticated, "the call's tenant could not be established")
		}
		return tenant, err
	}
	for _, key := range [...]string{i.cfg.TenantKey, aliasKey} {
		for _, id := range metadata.ValueFromIncomingContext(ctx, key) {
			if policy.CheckTenantID(id) != nil || tenant != "" && tenant != id {
				return "", Status(&fairlease.Refusal{Reason: fairlease.InvalidTenant, Dimension: key}).Err()
			}
			tenant = id
		}
	}
	return cmp.Or(tenant, httpwire.DefaultTenant), nil
}
