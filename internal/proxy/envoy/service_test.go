package envoy_test

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	common "github.com/envoyproxy/go-control-plane/envoy/extensions/common/ratelimit/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/internal/proxy/envoy"
)

func TestDocumentedWindow(t *testing.T) {
	docsnippet.In(t, "../../../docs/envoy.md", "../../../examples/envoy/edge.yaml")
	synctest.Test(t, func(t *testing.T) {
		s, err := envoy.New(envoy.Config{Gate: healthyGate(t, ""), Dir: "../../../examples/envoy", ResponseHeaders: true})
		equal(t, err, nil)
		defer s.Close()
		req := request("tenant=a tenant=a,path=/login/form")
		req.Domain, req.HitsAddend = "edge", 5

		time.Sleep(45500 * time.Millisecond)
		resp, err := s.ShouldRateLimit(t.Context(), req)
		equal(t, summary(resp, err), "OK 4995 0")
		equal(t, resp.Statuses[1].DurationUntilReset.AsDuration(), 15*time.Second)
		for i, want := range []string{"RateLimit-Limit 5", "RateLimit-Remaining 0", "RateLimit-Reset 15"} {
			equal(t, resp.ResponseHeadersToAdd[i].Key+" "+resp.ResponseHeadersToAdd[i].Value, want)
		}
		time.Sleep(14 * time.Second)
		equal(t, summary(s.ShouldRateLimit(t.Context(), req)), "OVER_LIMIT 5000 over")
		time.Sleep(500 * time.Millisecond)
		equal(t, summary(s.ShouldRateLimit(t.Context(), req)), "OK 4995 0")
	})
}

func TestOwnLimitAndBadRequests(t *testing.T) {
	client, req := cluster(t, "", 1)[0], request("zero=a")
	req.Descriptors[0].Limit = &common.RateLimitDescriptor_RateLimitOverride{RequestsPerUnit: 7, Unit: typev3.RateLimitUnit_YEAR}
	equal(t, summary(client.ShouldRateLimit(t.Context(), req)), "OK 6")
	req.Domain = "unknown"
	equal(t, summary(client.ShouldRateLimit(t.Context(), req)), "OK -")

	req.Descriptors[0].Limit.Unit = typev3.RateLimitUnit_UNKNOWN
	for _, req.Domain = range []string{"", "d"} {
		_, err := client.ShouldRateLimit(t.Context(), req)
		equal(t, status.Code(err), codes.InvalidArgument)
	}
	for _, descriptors := range []int{0, 257} {
		_, err := client.ShouldRateLimit(t.Context(), request(strings.Repeat("a=b ", descriptors)))
		equal(t, status.Code(err), codes.InvalidArgument)
	}
}

func TestReload(t *testing.T) {
	dir := writeConfig(t, t.TempDir(), config)
	s := newService(t, healthyGate(t, ""), dir)
	writeConfig(t, dir, "domain: d\ndescriptors: [{}]")
	equal(t, s.Reload() != nil, true)
	equal(t, summary(s.ShouldRateLimit(t.Context(), request("ten=a"))), "OK 9")
	writeConfig(t, dir, strings.Replace(config, "unit: 10}", "unit: 50}", 1))
	equal(t, s.Reload(), nil)
	equal(t, summary(s.ShouldRateLimit(t.Context(), request("ten=a"))), "OK 48")
}

func TestAccountingHasNoValuesFromRequests(t *testing.T) {
	gate := healthyGate(t, "")
	s := newService(t, gate, writeConfig(t, t.TempDir(), config))
	for i := range 300 {
		_, err := s.ShouldRateLimit(t.Context(), request("two="+strconv.Itoa(i/3)+" shadow=a unknown=a"))
		equal(t, err, nil)
	}
	s.Close()
	meters := gate.Usage(t.Context(), "envoy:d").Meters
	equal(t, len(meters), 2)
	want := accounting.Counts{AdmittedCalls: 200, AdmittedUnits: 200, ShedCalls: 100, ShedUnits: 100}
	equal(t, meters["two"], want)
	want.ShadowShedCalls, want.ShadowShedUnits = 199, 199
	equal(t, meters["shadow"], want)
}

func TestJSONAndHealth(t *testing.T) {
	s := newService(t, healthyGate(t, ""), writeConfig(t, t.TempDir(), config))
	expect := func(h http.HandlerFunc, body string, code int, part string) {
		t.Helper()
		w := httptest.NewRecorder()
		h(w, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)))
		if w.Code != code || !strings.Contains(w.Body.String(), part) {
			t.Errorf("%.80s: %d %s, want %d and %s", body, w.Code, w.Body, code, part)
		}
	}
	const body = `{"domain": "d", "hits_addend": 2, "descriptors": [{"entries": [{"key": "two", "value": "a"}]}]}`
	serveJSON := func(w http.ResponseWriter, r *http.Request) {
		s.ServeJSON(w, r, func(string) *httpwire.Problem { return nil })
	}
	expect(serveJSON, body, 200, `"requestsPerUnit"`)
	expect(serveJSON, body, 429, `"OVER_LIMIT"`)
	for _, bad := range []string{"", "{", "{}", `{"domian": "d"}`, body + strings.Repeat(" ", 1<<20)} {
		expect(serveJSON, bad, 400, "invalid_request")
	}

	server := s.NewServer()
	equal(t, len(server.GetServiceInfo()["grpc.reflection.v1.ServerReflection"].Methods), 1)
	health := healthpb.NewHealthClient(dial(t, server))
	serving := func() bool {
		resp, err := health.Check(t.Context(), &healthpb.HealthCheckRequest{Service: "ratelimit"})
		equal(t, err, nil)
		return resp.Status == healthpb.HealthCheckResponse_SERVING
	}
	equal(t, serving(), true)
	expect(s.ServeHealth, "", 200, "OK")
	s.Drain()
	equal(t, serving(), false)
	expect(s.ServeHealth, "", 503, "shutting_down")
}
