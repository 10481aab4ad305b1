package httpgate_test

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

func BenchmarkMiddleware(b *testing.B) {
	gate := newGate(b, fairlease.Config{Redis: testenv.Redis(b).Client(), Defaults: policy.Policy{
		Rates: map[string]policy.Rate{"calls": {Limit: 1e9}},
	}})
	requests := make([]*http.Request, 1024)
	for i := range requests {
		requests[i] = request("tenant-"+strconv.Itoa(i), nil)
	}
	run := func(name string, h http.Handler) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			w := httptest.NewRecorder()
			for i := 0; b.Loop(); i++ {
				h.ServeHTTP(w, requests[i%len(requests)])
			}
			if w.Code != http.StatusOK || gate.Degraded() {
				b.Fatalf("status %d, degraded %t", w.Code, gate.Degraded())
			}
		})
	}
	run("empty", http.HandlerFunc(nothing))
	run("no-headers", wrap(b, gate, httpgate.Config{Costs: oneCall, NoRateHeaders: true}, nothing))
	run("headers", wrap(b, gate, httpgate.Config{Costs: oneCall}, nothing))
	run("permit", wrap(b, gate, httpgate.Config{Costs: oneCall, Surface: "ingest", NoRateHeaders: true}, nothing))
}
