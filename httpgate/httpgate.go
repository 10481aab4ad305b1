// Package httpgate puts a [fairlease.Gate] in front of net/http handlers, and
// paces outgoing calls with [Transport].
//
// The middleware never wraps the ResponseWriter, so flushing, hijacking and
// [http.ResponseController] work as they do without it.
package httpgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/httpadmit"
	"github.com/fairlease/fairlease/internal/httpwire"
)

// Config says whom a request is for, and what it takes. It needs at least one
// of Costs, CostsOf, BodyMeter and Surface.
type Config struct {
	// TenantHeader names the tenant. The default is X-Tenant-ID, X-Scope-OrgID is
	// always an alias, and a request with neither is for the tenant "default".
	// The header is believed: where clients can set it, use Tenant.
	TenantHeader string
	// Tenant takes the place of the header. An error is answered with 401, and
	// its text is not shown.
	Tenant func(*http.Request) (string, error)

	// Costs are charged for every request.
	Costs []fairlease.Cost
	// CostsOf adds costs that depend on the request. An error is answered with
	// 400, and its text is shown.
	CostsOf func(*http.Request) ([]fairlease.Cost, error)
	// BodyMeter is charged the bytes of the body as the handler reads them. A
	// tenant already over that rate is refused, and an upload that goes over it
	// is slowed. See [WriteError] for one that passes a budget or a request cap.
	BodyMeter string

	// Surface makes each request hold a permit until its handler returns or
	// panics. Evicting the permit cancels the request's context.
	Surface string
	// MaxWait is [fairlease.Request.MaxWait]. It needs a Surface.
	MaxWait time.Duration

	// NoRateHeaders leaves out RateLimit and RateLimit-Policy.
	NoRateHeaders bool
}

// New returns middleware that answers refused requests with an RFC 9457 problem,
// and passes the others on.
func New(gate *fairlease.Gate, cfg Config) (func(http.Handler) http.Handler, error) {
	header, err := httpwire.NewTenantHeader(cmp.Or(cfg.TenantHeader, httpwire.DefaultTenantHeader))
	switch {
	case err != nil:
		return nil, fmt.Errorf("httpgate: TenantHeader: %w", err)
	case gate == nil:
		return nil, errors.New("httpgate: the gate is nil")
	case cfg.Tenant != nil && cfg.TenantHeader != "":
		return nil, errors.New("httpgate: set Tenant or TenantHeader, not both")
	case len(cfg.Costs) == 0 && cfg.CostsOf == nil && cfg.BodyMeter == "" && cfg.Surface == "":
		return nil, errors.New("httpgate: nothing to enforce: set Costs, CostsOf, BodyMeter or Surface")
	case cfg.MaxWait < 0 || cfg.MaxWait > 0 && cfg.Surface == "":
		return nil, errors.New("httpgate: MaxWait needs a Surface, and must not be negative")
	}
	cfg.Costs = slices.Clip(slices.Clone(cfg.Costs))
	return func(next http.Handler) http.Handler { return &handler{cfg, gate, header, next} }, nil
}

type handler struct {
	Config
	gate   *fairlease.Gate
	header httpwire.TenantHeader
	next   http.Handler
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	req := httpadmit.Request{BodyMeter: h.BodyMeter, RateHeaders: !h.NoRateHeaders}
	req.Surface, req.MaxWait, req.Costs = h.Surface, h.MaxWait, h.Costs
	var grant httpadmit.Grant
	problem := h.describe(r, &req.Request)
	if problem == nil {
		grant, problem = httpadmit.Admit(h.gate, w.Header(), r, req)
	}
	if problem != nil {
		problem.Write(w)
		return
	}

	a := &admission{Context: grant.Context, tenant: req.Tenant, permit: grant.Permit}
	if a.permit != nil {
		defer a.release()
	}
	r = r.WithContext(a)
	r.Body = grant.Body
	h.next.ServeHTTP(w, r)
}

// describe fills in the parts of req that depend on r.
func (h *handler) describe(r *http.Request, req *fairlease.Request) (problem *httpwire.Problem) {
	var err error
	if h.Tenant == nil {
		req.Tenant, problem = h.header.Tenant(r.Header, "")
	} else if req.Tenant, err = h.Tenant(r); err != nil {
		problem = httpwire.Problemf(httpwire.Unauthorized, "the request's tenant could not be established")
	}
	if problem != nil || h.CostsOf == nil {
		return problem
	}
	costs, err := h.CostsOf(r)
	if err != nil {
		return httpwire.Problemf(httpwire.InvalidRequest, "%v", err)
	}
	req.Costs = append(req.Costs, costs...)
	return nil
}

// WriteError answers with the gate's refusal and returns true, if err came from
// reading a body that the gate cut short. Otherwise it writes nothing.
func WriteError(w http.ResponseWriter, err error) bool {
	cut, ok := errors.AsType[*httpadmit.BodyError](err)
	if ok {
		cut.Problem.Write(w)
	}
	return ok
}

// admission is the context of an admitted request. Being its own value saves an
// allocation.
type admission struct {
	context.Context
	tenant string
	permit *fairlease.Permit
	actual atomic.Pointer[[]fairlease.Cost]
}

type (
	tenantKey struct{}
	permitKey struct{} // skips inner middleware that holds no permit
)

func (a *admission) Value(key any) any {
	if key == (tenantKey{}) || key == (permitKey{}) && a.permit != nil {
		return a
	}
	return a.Context.Value(key)
}

func (a *admission) release() {
	var actual []fairlease.Cost
	if p := a.actual.Load(); p != nil {
		actual = *p
	}
	a.permit.Fail(a.Err())          // a deadline, or a client that left
	_ = a.permit.Release(actual...) // as Settle says, the estimates then stand
}

// Tenant returns the tenant that a request was admitted for, or "" if ctx is not
// that of such a request.
func Tenant(ctx context.Context) string {
	if a, ok := ctx.Value(tenantKey{}).(*admission); ok {
		return a.tenant
	}
	return ""
}

// Settle sets the actual costs that replace a request's estimates when its
// handler ends, and reports whether it has a permit to settle. The last call
// counts. If a cost is out of range or on an unknown meter, the estimates stand.
func Settle(ctx context.Context, actual ...fairlease.Cost) bool {
	a, ok := ctx.Value(permitKey{}).(*admission)
	if ok {
		a.actual.Store(new(slices.Clone(actual)))
	}
	return ok
}

// Fail is [fairlease.Permit.Fail] for a request's permit, if it has one. The
// middleware does not look at the response: it knows only if the context has ended.
func Fail(ctx context.Context, err error) {
	if a, ok := ctx.Value(permitKey{}).(*admission); ok {
		a.permit.Fail(err)
	}
}
