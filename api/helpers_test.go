package api

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/daemon/drift"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

// testPolicy refills so slowly that no test sees it happen.
const testPolicy = `
defaults:
  rates:
    calls: {limit: 2, per: 1d}
    bytes: {limit: 1000, per: 1d}
    logins: {limit: 5, per: 1d, mode: exact}
    trial: {limit: 1, per: 1d, shadow: true}
    emails: {limit: unlimited}
  request_caps: {rows: 50}
  targets: {nodes: 100}
tenants:
  free:
    results_per_sec: unlimited
    flow_events_per_sec: unlimited
    ingest_bytes_per_sec: unlimited
    device_metrics_per_sec: unlimited
    rates: {calls: {limit: unlimited}, bytes: {shadow: true}, logins: {limit: unlimited}}
    request_caps: {rows: unlimited}
`

const (
	adminSecret = "admin-secret"
	asAdmin     = "Authorization: Bearer " + adminSecret
	jsonType    = "application/json"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// provide calls a provider route as the admin.
func (f *fixture) provide(method, path, body string) answer {
	return f.call(method, "/provider/v1/"+path, body, asAdmin)
}

func (a answer) wantStatus(status int) {
	a.t.Helper()
	if a.Code != status {
		a.t.Errorf("got %d, want %d: %s", a.Code, status, a.Body)
	}
}

// fixture is the API of one node.
type fixture struct {
	t *testing.T
	backend.Backend
}

func newFixture(t *testing.T, cfg fairlease.Config) *fixture {
	t.Helper()
	file, err := policy.Parse([]byte(testPolicy))
	if err != nil {
		t.Fatal(err)
	}
	cfg.Defaults, cfg.Tenants, cfg.Logger = file.Defaults, file.Tenants, slog.New(slog.DiscardHandler)
	store, err := sqlite.Open(t.TempDir())
	must(t, err)
	t.Cleanup(func() { _ = store.Close() })
	books, err := ledger.Open(store, ledger.Config{Logger: cfg.Logger})
	must(t, err)
	t.Cleanup(func() { _ = books.Close() })
	cfg.Store, cfg.Ledger = store, books
	authenticator := auth.New(auth.Config{AdminToken: adminSecret, Store: store, Logger: cfg.Logger})
	must(t, authenticator.Refresh(t.Context()))
	gate, err := fairlease.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = gate.Close() })
	header, err := httpwire.NewTenantHeader(httpwire.DefaultTenantHeader)
	if err != nil {
		t.Fatal(err)
	}
	watch, err := capacity.New(control.Of(gate), store, capacity.Config{Interval: 100 * time.Millisecond, Logger: cfg.Logger})
	must(t, err)
	return &fixture{t, backend.Backend{
		Ledger:       books,
		Watch:        watch,
		RedisLink:    new(fakeLink),
		Gate:         gate,
		TenantHeader: header,
		Metrics:      http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("up 1")) }),
		Store:        store,
		Drift:        &drift.Detector{Nodes: control.Of(gate).Nodes, StoreID: store.ID, Logger: cfg.Logger},
		Logger:       cfg.Logger,
		Auth:         authenticator,
		Network:      auth.Trusted,
		Layers:       func() policyview.Layers { return policyview.Layers{File: file} },
		Reloads:      func() map[string]reload.Status { return map[string]reload.Status{"policy": {}} },
		Serving:      context.Background(),
		Draining:     func() bool { return false },
		Envoy:        acmeEnvoy{},
	}}
}

// awaitSample starts the capacity watch, unless it has a sample.
func (f *fixture) awaitSample() {
	f.t.Helper()
	if f.Watch.Snapshot() == nil {
		var running sync.WaitGroup
		running.Go(func() { f.Watch.Run(f.t.Context()) })
		f.t.Cleanup(running.Wait)
		testenv.Eventually(f.t, time.Minute, "a sample", func() bool { return f.Watch.Snapshot() != nil })
	}
}

type fakeLink struct{ cut bool }

func (l *fakeLink) Cut() bool       { return l.cut }
func (l *fakeLink) SetCut(cut bool) { l.cut = cut }

// acmeEnvoy takes every call to be for the tenant acme.
type acmeEnvoy struct{}

func (acmeEnvoy) ServeHealth(http.ResponseWriter, *http.Request) {}

func (acmeEnvoy) ServeJSON(w http.ResponseWriter, _ *http.Request, authorize func(string) *httpwire.Problem) {
	if problem := authorize("acme"); problem != nil {
		problem.Write(w)
	}
}

// answer is a recorded response.
type answer struct {
	t *testing.T
	*httptest.ResponseRecorder
}

// call sends a request as `curl -d` would. Each header is written "Name: value".
func (f *fixture) call(method, target, body string, headers ...string) answer {
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Add(name, value)
	}
	return f.serve(r)
}

func (f *fixture) serve(r *http.Request) answer {
	w := httptest.NewRecorder()
	New(f.Backend).ServeHTTP(w, r)
	wantDescribed(f.t, r, w)
	return answer{f.t, w}
}

func (f *fixture) admit(body string, headers ...string) answer {
	return f.call(http.MethodPost, "/v1/admit", body, headers...)
}

func (f *fixture) batch(body string, headers ...string) answer {
	return f.call(http.MethodPost, "/v1/admit/batch", body, headers...)
}

func (f *fixture) wantNothingCounted(tenants ...string) {
	f.t.Helper()
	for _, tenant := range tenants {
		if meters := f.Gate.Usage(f.t.Context(), tenant).Meters; len(meters) > 0 {
			f.t.Errorf("tenant %s was counted: %+v", tenant, meters)
		}
	}
}

func decode[T any](a answer, status int, contentType string) (body T) {
	a.t.Helper()
	if got := a.Header().Get("Content-Type"); a.Code != status || got != contentType {
		a.t.Fatalf("got %d %s, want %d %s: %s", a.Code, got, status, contentType, a.Body)
	}
	if err := json.Unmarshal(a.Body.Bytes(), &body); err != nil {
		a.t.Fatalf("%v: %s", err, a.Body)
	}
	return body
}

// wantBody checks a success, byte for byte.
func (a answer) wantBody(want string) {
	a.t.Helper()
	if got := decode[json.RawMessage](a, http.StatusOK, "application/json"); string(got) != want {
		a.t.Errorf("body = %s, want %s", got, want)
	}
}

func (a answer) wantProblem(status int, code httpwire.Code, detail string) httpwire.Problem {
	a.t.Helper()
	p := decode[httpwire.Problem](a, status, "application/problem+json")
	if p.Status != status || p.Code != code || !strings.Contains(p.Detail, detail) {
		a.t.Errorf("got %+v, want code %s and a detail with %q", p, code, detail)
	}
	return p
}

func (a answer) wantHeader(name, want string) {
	a.t.Helper()
	if got := a.Header().Get(name); got != want {
		a.t.Errorf("%s = %q, want %q", name, got, want)
	}
}
