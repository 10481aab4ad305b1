package httpgate_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/gatetest"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

var (
	oneCall = []fairlease.Cost{{Meter: "calls", Units: 1}}
	limits  = fairlease.Config{Defaults: policy.Policy{
		Rates: map[string]policy.Rate{
			"calls": {Limit: 2, Per: time.Hour, Mode: policy.Exact},
			"bytes": {Limit: 100, Burst: 100},
		},
		RequestCaps: map[string]policy.Amount{"bytes": 1000},
		Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}},
	}}
)

func nothing(http.ResponseWriter, *http.Request) {}

func newGate(t testing.TB, cfg fairlease.Config) *fairlease.Gate {
	gate, err := fairlease.New(cfg)
	equal(t, err, nil)
	t.Cleanup(func() { _ = gate.Close() })
	return gate
}

func wrap(t testing.TB, gate *fairlease.Gate, cfg httpgate.Config, h http.HandlerFunc) http.Handler {
	limit, err := httpgate.New(gate, cfg)
	equal(t, err, nil)
	return limit(h)
}

func request(tenant string, body io.Reader) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/", body)
	r.Header.Set("X-Tenant-ID", tenant)
	return r
}

func serve(h http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestDocs(t *testing.T) { docsnippet.In(t, "../docs/net-http.md", "example_test.go") }

func TestRefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := wrap(t, newGate(t, limits), httpgate.Config{Costs: oneCall, NoRateHeaders: true}, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, httpgate.Tenant(r.Context()))
			equal(t, httpgate.Settle(r.Context()), false)
		})
		for _, tenant := range []string{"a", "a", "b"} {
			equal(t, serve(h, request(tenant, nil)).Body.String(), tenant)
		}
		w := serve(h, request("a", nil))
		equal(t, w.Code, 429)
		equal(t, w.Header().Get("Retry-After"), "1800")
		equal(t, w.Header().Get("Content-Type"), "application/problem+json")
		equal(t, w.Header().Get("RateLimit"), "")
		equal(t, serve(h, request("", nil)).Code, 400)
	})
}

func TestUsersFunctions(t *testing.T) {
	gate := newGate(t, limits)
	w := serve(wrap(t, gate, httpgate.Config{Costs: oneCall, Tenant: func(*http.Request) (string, error) {
		return "", errors.New("secret")
	}}, nothing), request("a", nil))
	equal(t, w.Code, 401)
	equal(t, strings.Contains(w.Body.String(), "secret"), false)

	h := wrap(t, gate, httpgate.Config{
		Costs:   oneCall,
		Tenant:  func(*http.Request) (string, error) { return "mine", nil },
		CostsOf: func(*http.Request) ([]fairlease.Cost, error) { return oneCall, nil },
	}, nothing)
	equal(t, serve(h, request("a", nil)).Header().Get("RateLimit-Policy"), `"calls";q=2;w=3600`)
	equal(t, serve(h, request("b", nil)).Code, 429)

	for _, cfg := range []httpgate.Config{{}, {Costs: oneCall, MaxWait: 1}, {Costs: oneCall, TenantHeader: "a b"}} {
		if _, err := httpgate.New(gate, cfg); err == nil {
			t.Errorf("%+v is accepted", cfg)
		}
	}
}

func TestBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, limits)
		h := wrap(t, gate, httpgate.Config{BodyMeter: "bytes"}, func(w http.ResponseWriter, r *http.Request) {
			_, err := io.Copy(io.Discard, r.Body)
			httpgate.WriteError(w, err)
		})
		sized := func(n int) io.Reader { return strings.NewReader(strings.Repeat("x", n)) }
		charged := func(tenant string) int64 { return gate.Usage(t.Context(), tenant).Meters["bytes"].AdmittedUnits }

		start := time.Now()
		equal(t, serve(h, request("chunked", iotest.OneByteReader(sized(600)))).Code, 200)
		equal(t, time.Since(start).Round(time.Second), 5*time.Second)
		equal(t, charged("chunked"), 600)

		equal(t, serve(h, request("debtor", sized(600))).Code, 200)
		equal(t, serve(h, request("debtor", sized(1))).Code, 429)

		equal(t, serve(h, request("declared", sized(1001))).Code, 400)
		equal(t, charged("declared"), 0)
		equal(t, serve(h, request("undeclared", iotest.OneByteReader(sized(1001)))).Code, 400)
		equal(t, charged("undeclared"), 1000)
	})
}

func TestPermitIsSettledAfterAPanic(t *testing.T) {
	gate := newGate(t, limits)
	h := wrap(t, gate, httpgate.Config{Surface: "query", Costs: oneCall}, func(_ http.ResponseWriter, r *http.Request) {
		httpgate.Settle(r.Context(), fairlease.Cost{Meter: "calls", Units: 7})
		panic(http.ErrAbortHandler)
	})
	defer func() {
		equal(t, recover() != nil, true)
		usage := gate.Usage(t.Context(), "a")
		equal(t, usage.Permits.InFlight, 0)
		equal(t, usage.Meters["calls"].AdmittedUnits, 7)
	}()
	serve(h, request("a", nil))
}

func TestPermitLastsUntilTheClientLeaves(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"flush": func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		},
		"hijack": func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := w.(http.Hijacker).Hijack()
			defer conn.Close()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
			_, _ = io.Copy(io.Discard, conn)
		},
	} {
		t.Run(name, func(t *testing.T) {
			gates, cfg := gatetest.New(t, 2, limits).Gates, httpgate.Config{Surface: "query"}
			server := httptest.NewServer(wrap(t, gates[0], cfg, handler))
			defer server.Close()
			resp, err := server.Client().Get(server.URL)
			equal(t, err, nil)
			defer resp.Body.Close()
			other := wrap(t, gates[1], cfg, nothing)
			equal(t, serve(other, request("default", nil)).Code, 429)
			resp.Body.Close()
			testenv.Eventually(t, time.Minute, "the slot", func() bool { return serve(other, request("default", nil)).Code == 200 })
			equal(t, gates[0].Degraded() || gates[1].Degraded(), false)
		})
	}
}

type answering struct{}

func (answering) RoundTrip(*http.Request) (*http.Response, error) { return nil, io.EOF }

func call(ctx context.Context, gate *fairlease.Gate) error {
	transport := httpgate.Transport{Gate: gate, Tenant: "github", Meter: "calls", Base: answering{}}
	_, err := transport.RoundTrip(request("", nil).WithContext(ctx)) //nolint:bodyclose // there is never a response
	return err
}

func TestTransportPaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, start := newGate(t, limits), time.Now()
		for range 4 {
			equal(t, call(t.Context(), gate), io.EOF)
		}
		equal(t, time.Since(start).Round(time.Minute), time.Hour)
	})
}

func TestTransportsShareAQuota(t *testing.T) {
	gates := gatetest.New(t, 3, limits).Gates
	equal(t, call(t.Context(), gates[0]), io.EOF)
	equal(t, call(t.Context(), gates[1]), io.EOF)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	equal(t, errors.Is(call(ctx, gates[2]), context.DeadlineExceeded), true)
}
