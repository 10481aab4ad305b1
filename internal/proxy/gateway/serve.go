package gateway

import (
	"context"
	"errors"
	"net/http"
	"net/http/httputil"
	"strings"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpadmit"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

// serve admits a request and passes it on. It may replace the body of r.
func (g *Gateway) serve(w *client, r *http.Request) *httpwire.Problem {
	rt, tenant, problem := g.identify(r)
	if problem != nil {
		return problem
	}
	req := httpadmit.Request{BodyMeter: rt.BodyMeter, RateHeaders: true}
	req.Tenant, req.Surface, req.MaxWait = tenant, rt.Surface, rt.MaxWait
	for _, c := range rt.Costs {
		req.Costs = append(req.Costs, fairlease.Cost(c))
	}
	if rt.Resource != "" || rt.IncludeUsage {
		hold := &hold{buffers: &g.buffered, tenant: tenant}
		defer hold.release()
		if req.Resource, problem = inspect(w.ResponseWriter, r, rt, hold); problem != nil {
			return problem
		}
	} else if w.hasBody {
		r.Body = clientBody{r.Body, w}
	}

	grant, problem := httpadmit.Admit(g.gate, w.Header(), r, req)
	if problem != nil {
		return problem
	}
	bill := &bill{route: rt}
	defer func() { // the proxy panics to abort a response
		grant.Permit.Fail(bill.failure(grant.Context))
		if err := grant.Permit.Release(bill.actual()...); err != nil {
			g.logger.Warn("a request keeps its estimate", "route", rt.Path, "error", err)
		}
	}()
	r = r.WithContext(grant.Context)
	r.Body = grant.Body
	proxy := httputil.ReverseProxy{
		Transport:      g.transport,
		ErrorLog:       g.proxyLog,
		Rewrite:        func(p *httputil.ProxyRequest) { g.rewrite(p, rt, tenant) },
		ModifyResponse: bill.watch,
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			bill.failed(err)
			problem = g.explain(grant.Context, tenant, err)
		},
	}
	proxy.ServeHTTP(w, r)
	bill.finished = true
	return problem
}

// identify finds a request's route and tenant. Only a caller who is let in learns
// anything of the routes.
func (g *Gateway) identify(r *http.Request) (*route.Route, string, *httpwire.Problem) {
	rt, err := g.routes.Load().Match(r.Method, r.URL.EscapedPath())
	var surface string
	if rt != nil {
		surface = rt.Surface
	}
	tenant, problem := g.auth.Authenticate(r, surface)
	switch {
	case problem != nil:
	case policy.CheckTenantID(tenant) != nil || strings.TrimSpace(tenant) != tenant || strings.Contains(tenant, "|"):
		// A header loses outer spaces, and Mimir and Loki read "a|b" as two tenants.
		problem = httpwire.Problemf(httpwire.InvalidTenant, `the upstream could take this tenant for another: its id must be valid, without "|" or outer spaces`)
	case err != nil:
		problem = httpwire.Problemf(httpwire.InvalidRequest, "%v", err)
	case rt == nil:
		problem = httpwire.Problemf(httpwire.NotFound, "the gateway has no route for this method and path")
	case r.URL.Query().Has("_method"):
		problem = httpwire.Problemf(httpwire.InvalidRequest, "the parameter _method is not allowed; use the method itself")
	}
	return rt, tenant, problem
}

// explain says why the upstream gave no response.
func (g *Gateway) explain(ctx context.Context, tenant string, err error) *httpwire.Problem {
	if errors.Is(context.Cause(ctx), fairlease.ErrEvicted) {
		p := httpwire.Problemf(httpwire.Code(fairlease.CapacityExceeded), "the request's permit was evicted")
		p.Tenant = tenant
		return p
	}
	if cut, ok := errors.AsType[*httpadmit.BodyError](err); ok {
		return cut.Problem
	}
	if ctx.Err() == nil {
		g.failures.Do(func() { g.logger.Warn("the upstream gave no response", "upstream", g.upstream.Host, "error", err) })
	}
	return httpwire.Problemf(httpwire.BadGateway, "the upstream gave no response")
}
