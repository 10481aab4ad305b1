// Package gateway is a reverse proxy that admits each request through a gate, and
// tells the service behind it who the tenant is. docs/gateway.md describes it.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gateway/route"
	"github.com/fairlease/fairlease/internal/httpadmit"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/policy"
)

const (
	// idleConnections is generous, since there is only one upstream.
	idleConnections = 256
	idleTimeout     = 90 * time.Second
	connectTimeout  = 10 * time.Second
	// logEvery keeps an upstream that is down from flooding the log.
	logEvery = 10 * time.Second
)

// Authenticator establishes whom a request is for.
type Authenticator interface {
	// Authenticate returns the tenant, or the problem to answer with. surface is
	// that of the request's route, and empty if that has none or there is no route.
	Authenticate(r *http.Request, surface string) (tenant string, problem *httpwire.Problem)
}

// Config configures a [Gateway]. Routes, Logger and ClientIdle are optional.
type Config struct {
	Gate *fairlease.Gate
	// Upstream is an http or https URL. Its path goes before each request's, and
	// its user and password are sent as basic authentication.
	Upstream     string
	Routes       route.Table
	Auth         Authenticator
	TenantHeader httpwire.TenantHeader
	Logger       *slog.Logger
	// ClientIdle is how long a client may stall a body or a response.
	ClientIdle time.Duration
}

// Gateway is an [http.Handler]. Serve it without a ServeMux, which would redirect
// the paths that it has to judge.
type Gateway struct {
	gate         *fairlease.Gate
	auth         Authenticator
	upstream     *url.URL
	tenantHeader string
	transport    *http.Transport
	logger       *slog.Logger
	proxyLog     *log.Logger
	failures     rate.Sometimes

	routes   atomic.Pointer[route.Table]
	buffered buffers

	clientIdle time.Duration
	entering   sync.RWMutex    // held to join handlers, and by Close to end open
	open       context.Context // ends with Close
	shut       context.CancelFunc
	handlers   sync.WaitGroup
}

// New returns a gateway. It does not contact the upstream.
func New(cfg Config) (*Gateway, error) {
	if cfg.Gate == nil || cfg.Auth == nil || cfg.TenantHeader.String() == "" {
		return nil, errors.New("a gateway needs a gate, an authenticator and a tenant header")
	}
	// Neither the URL nor its parse error is quoted: it may hold a password.
	u, err := url.Parse(cfg.Upstream)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the upstream must be an http:// or https:// URL without a query or fragment")
	}
	g := &Gateway{
		gate: cfg.Gate, auth: cfg.Auth, upstream: u, tenantHeader: cfg.TenantHeader.String(),
		logger: cmp.Or(cfg.Logger, slog.Default()), failures: rate.Sometimes{Interval: logEvery},
		transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: connectTimeout}).DialContext,
			TLSHandshakeTimeout: connectTimeout,
			MaxIdleConnsPerHost: idleConnections,
			IdleConnTimeout:     idleTimeout,
			ForceAttemptHTTP2:   true,
			DisableCompression:  true,
		},
	}
	g.proxyLog = slog.NewLogLogger(g.logger.Handler(), slog.LevelDebug)
	g.clientIdle = cmp.Or(cfg.ClientIdle, defaultClientIdle)
	g.open, g.shut = context.WithCancel(context.Background())
	g.SetRoutes(cfg.Routes)
	return g, nil
}

// SetRoutes replaces the routes. Requests under way keep theirs.
func (g *Gateway) SetRoutes(routes route.Table) { g.routes.Store(&routes) }

// Close ends the requests in flight, WebSockets among them, and waits until they
// have released their permits. Call it before the gate closes.
func (g *Gateway) Close() {
	g.entering.Lock()
	g.shut()
	g.entering.Unlock()
	g.handlers.Wait()
	g.transport.CloseIdleConnections()
}

// enter counts a handler in, unless the gateway is closed.
func (g *Gateway) enter() bool {
	g.entering.RLock()
	defer g.entering.RUnlock()
	if g.open.Err() != nil {
		return false
	}
	g.handlers.Add(1)
	return true
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !g.enter() {
		httpwire.Problemf(httpwire.ShuttingDown, "this node is shutting down").Write(w)
		return
	}
	defer g.handlers.Done()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	c := &client{ResponseWriter: w, control: http.NewResponseController(w), idle: g.clientIdle, hasBody: r.ContentLength != 0, cancel: cancel}
	defer c.leave()
	defer context.AfterFunc(g.open, c.cut)()
	if problem := g.serve(c, r.WithContext(ctx)); problem != nil {
		problem.Write(c)
	}
}

// serve may replace the body of r.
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
	// The gate is not asked about a free route, which is still for active tenants.
	if rt.Surface == "" && len(rt.Costs) == 0 {
		if problem := httpwire.Inactive(g.gate, tenant); problem != nil {
			return problem
		}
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
