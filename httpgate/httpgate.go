// Package httpgate puts a [fairlease.Gate] in front of net/http handlers, and
// paces outgoing calls with [Transport].
//
// The middleware never wraps the ResponseWriter, so flushing, hijacking and
// [http.ResponseController] work as they do without it.
package httpgate

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpadmit"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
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

	ctx := &admission.Context{Context: grant.Context, Tenant: req.Tenant, Permit: grant.Permit}
	defer func() {
		ctx.Permit.Fail(ctx.Err()) // a deadline, or a client that left
		ctx.Release()
	}()
	r = r.WithContext(ctx)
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
