package httpgate_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/policy"
)

func Example() {
	gate, err := fairlease.New(fairlease.Config{Defaults: policy.Policy{
		Rates: map[string]policy.Rate{"api_calls": {Limit: 1, Per: time.Hour}},
	}})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	ingest := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); !httpgate.WriteError(w, err) {
			w.WriteHeader(http.StatusAccepted)
		}
	})

	limit, err := httpgate.New(gate, httpgate.Config{
		Costs:     []fairlease.Cost{{Meter: "api_calls", Units: 1}},
		BodyMeter: "ingest_bytes",
		Surface:   "ingest",
	})
	if err != nil {
		log.Fatal(err)
	}
	mux.Handle("POST /ingest", limit(ingest))

	defer gate.Close()
	for range 2 {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/ingest", strings.NewReader("data")))
		fmt.Println(w.Code, w.Header().Get("RateLimit-Policy"))
	}
	// Output:
	// 202 "api_calls";q=1;w=3600, "ingest_bytes";q=2097152;w=1
	// 429 "api_calls";q=1;w=3600, "ingest_bytes";q=2097152;w=1
}
