package floortest

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

var (
	silent   = slog.New(slog.DiscardHandler)
	answerOK = http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
)

// serve calls a handler in memory, as a client on loopback would.
func serve(h http.Handler, tenant, method, path, body string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, "http://localhost"+path, strings.NewReader(body))
	r.Header.Set(httpwire.DefaultTenantHeader, tenant)
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

// passedHTTP turns a response into its verdict.
func passedHTTP(t *testing.T, w *httptest.ResponseRecorder) bool {
	t.Helper()
	if w.Code == http.StatusTooManyRequests && strings.Contains(w.Body.String(), string(fairlease.RateLimited)) {
		return false
	}
	if w.Code != http.StatusOK && w.Code != http.StatusCreated {
		t.Fatalf("answered %d %s", w.Code, w.Body)
	}
	return true
}

func requests(t *testing.T, h http.Handler, method, path, body string) sender {
	return oneByOne(func(tenant string) bool { return passedHTTP(t, serve(h, tenant, method, path, body)) })
}

func tenantHeader(t *testing.T) httpwire.TenantHeader {
	header, err := httpwire.NewTenantHeader(httpwire.DefaultTenantHeader)
	must(t, err)
	return header
}

func middleware(surface string) starter {
	return func(t *testing.T, gate *fairlease.Gate) sender {
		wrap, err := httpgate.New(gate, httpgate.Config{Costs: oneCall, Surface: surface})
		must(t, err)
		return requests(t, wrap(answerOK), http.MethodGet, "/", "")
	}
}

// noNetwork answers every outgoing call itself.
type noNetwork struct{}

func (noNetwork) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

func transport(t *testing.T, gate *fairlease.Gate) sender {
	return oneByOne(func(tenant string) bool {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		paced := httpgate.Transport{Gate: gate, Tenant: tenant, Meter: meter, Base: noNetwork{}}
		resp, err := paced.RoundTrip(httptest.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/", nil))
		if err == nil {
			err = resp.Body.Close()
		}
		return passed(t, err)
	})
}

// believeHeader takes a request's word for its tenant.
type believeHeader struct{}

func (believeHeader) Authenticate(r *http.Request, _ string) (string, *httpwire.Problem) {
	return r.Header.Get(httpwire.DefaultTenantHeader), nil
}

func httpGateway(t *testing.T) starter {
	// The virtual clock stands still while a goroutine reads a socket, so the
	// upstream leaves no connection open.
	upstream := httptest.NewServer(answerOK)
	upstream.Config.SetKeepAlivesEnabled(false)
	t.Cleanup(upstream.Close)
	file, err := policy.Parse([]byte("{defaults: {rates: {calls: {limit: 1}}}, routes: [{path: /work, costs: {calls: 1}}]}"))
	must(t, err)

	return func(t *testing.T, gate *fairlease.Gate) sender {
		g, err := gateway.New(gateway.Config{
			Gate: gate, Upstream: upstream.URL, Routes: route.Of(file), Auth: believeHeader{}, TenantHeader: tenantHeader(t), Logger: silent,
		})
		must(t, err)
		t.Cleanup(g.Close)
		return requests(t, g, http.MethodGet, "/work", "")
	}
}
