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
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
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
