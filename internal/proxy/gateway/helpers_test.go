package gateway_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/proxy/gateway"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

// tokens takes a bearer token for the name of its tenant.
type tokens struct{}

func (tokens) Authenticate(r *http.Request, _ string) (string, *httpwire.Problem) {
	if tenant, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		return tenant, nil
	}
	return "", httpwire.Problemf(httpwire.Unauthorized, "no token")
}

type records []policy.Tenant

func (r records) Fetch(_ context.Context, ids []string) ([]policy.Tenant, error) {
	return slices.DeleteFunc(slices.Clone(r), func(t policy.Tenant) bool { return !slices.Contains(ids, t.ID) }), nil
}

type rig struct {
	*gateway.Gateway
	t    *testing.T
	gate *fairlease.Gate
	url  string
}

func start(t *testing.T, config, upstream string) *rig { return startIdle(t, config, upstream, 0) }

func startIdle(t *testing.T, config, upstream string, clientIdle time.Duration) *rig {
	file := parse(t, config)
	gate := gatetest.New(t, 1, fairlease.Config{Defaults: file.Defaults, Tenants: file.Tenants, Capacity: file.Capacity, Store: records{
		{ID: "student", Resources: []string{"small"}}, {ID: "suspended", Lifecycle: policy.Suspended},
	}}).Gates[0]
	equal(t, gate.Refresh(t.Context(), "student", "suspended"), nil)
	header, err := httpwire.NewTenantHeader("X-Org")
	equal(t, err, nil)
	g, err := gateway.New(gateway.Config{
		Gate: gate, Upstream: upstream, Routes: route.Of(file), Auth: tokens{}, TenantHeader: header, Logger: slog.New(slog.DiscardHandler),
		ClientIdle: clientIdle,
	})
	equal(t, err, nil)
	t.Cleanup(func() {
		g.Close()
		equal(t, gate.Degraded(), false)
	})
	return &rig{g, t, gate, serve(t, g.ServeHTTP)}
}

func serve(t *testing.T, h http.HandlerFunc) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func parse(t *testing.T, config string) policy.File {
	file, err := policy.Parse([]byte(config))
	equal(t, err, nil)
	return file
}

func example(t *testing.T, name string) string {
	data, err := os.ReadFile("../../../examples/gateway/" + name)
	equal(t, err, nil)
	return string(data)
}

// request takes its headers as names and values in turn.
func (r *rig) request(tenant, line, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequestWithContext(r.t.Context(), method, r.url+path, strings.NewReader(body))
	equal(r.t, err, nil)
	req.Header.Set("Authorization", "Bearer "+tenant)
	for pair := range slices.Chunk(headers, 2) {
		req.Header[pair[0]] = pair[1:]
	}
	return req
}

func (r *rig) expect(status int, tenant, line, body string, headers ...string) string {
	r.t.Helper()
	resp, err := http.DefaultClient.Do(r.request(tenant, line, body, headers...))
	equal(r.t, err, nil)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		r.t.Fatalf("%s %.80s: %d %.300s (%v), want %d", line, body, resp.StatusCode, answer, err, status)
	}
	return string(answer)
}

// charged waits for a tenant's requests to end, and returns their cost.
func (r *rig) charged(tenant, meter string) int64 {
	testenv.Eventually(r.t, time.Minute, "permits to end", func() bool {
		return r.gate.Usage(r.t.Context(), tenant).Permits.InFlight == 0
	})
	return r.gate.Usage(r.t.Context(), tenant).Meters[meter].AdmittedUnits
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("%.500q lacks %q", text, part)
	}
}
