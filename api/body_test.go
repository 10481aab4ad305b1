package api

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

const goodRequest = `{"costs": {"calls": 1}}`

// costing returns a request in which a good cost comes before the given one.
func costing(units string) string { return `{"costs": {"calls": 1, "bytes": ` + units + `}}` }

func naming(tenant string) string { return `{"costs": {"calls": 1}, "tenant": ` + tenant + `}` }

func withMeters(n int) string {
	costs := make([]string, n)
	for i := range costs {
		costs[i] = fmt.Sprintf(`"m%d": 1`, i)
	}
	return `{"costs": {` + strings.Join(costs, ",") + `}}`
}

var badRequests = []struct {
	body, detail string
	code         httpwire.Code
}{
	{`tenant=acme`, "not valid JSON", "invalid_request"},
	{`{"costs": {"calls": 1},}`, "not valid JSON", "invalid_request"},
	{`null`, "must be an object", "invalid_request"},
	{`{}`, "at least one meter", "invalid_request"},
	{`{"costs": {}}`, "at least one meter", "invalid_request"},
	{`{"costs": null}`, "must be an object", "invalid_request"},
	{`{"costs": {"calls": 1}, "Tenant": "a"}`, `unknown key "Tenant"`, "invalid_request"},
	{`{"costs": {"calls": 1}, "costs": {"bytes": 1}}`, `duplicate key "costs"`, "invalid_request"},
	{`{"costs": {"calls": 1, "c\u0061lls": 1}}`, `duplicate key "calls"`, "invalid_request"},
	{`{"costs": {"` + strings.Repeat("m", maxMeterBytes+1) + `": 1}}`, "name is over", "invalid_request"},
	{withMeters(fairlease.MaxCosts + 1), "at most 32 meters", "invalid_request"},
	{costing(`null`), "must be a number", "invalid_request"},
	{costing(`"1"`), "must be a number", "invalid_request"},
	{costing(`NaN`), "not valid JSON", "invalid_request"},
	{costing(`-1`), "negative", "invalid_request"},
	{costing(`-1e-999`), "negative", "invalid_request"},
	{costing(`1.5`), "whole number", "invalid_request"},
	{costing(`1.00000000000000000001`), "whole number", "invalid_request"},
	{costing(`1e-999999999`), "whole number", "invalid_request"},
	{costing(`1000000000001`), "at most 1000000000000", "invalid_request"},
	{costing(`1e999999999`), "at most 1000000000000", "invalid_request"},
	{costing("1." + strings.Repeat("0", maxNumberBytes)), "64 characters", "invalid_request"},
	{naming("\"\xff\""), "UTF-8", "invalid_request"},
	{naming(`"\ud800"`), "not valid JSON", "invalid_request"},
	{naming(`null`), "must be a string", "invalid_request"},
	{naming(`""`), `"tenant"`, "invalid_tenant"},
	{naming(`"a\nb"`), `"tenant"`, "invalid_tenant"},
	{naming(`"` + strings.Repeat("a", 257) + `"`), `"tenant"`, "invalid_tenant"},
}

func TestBadRequestsChargeNothing(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, c := range badRequests {
		f.admit(c.body).wantProblem(400, c.code, c.detail)
		p := f.batch("["+goodRequest+","+c.body+"]").wantProblem(400, c.code, c.detail)
		if !strings.HasPrefix(p.Detail, "requests[1]: ") {
			t.Errorf("%q does not name the request", p.Detail)
		}
	}
	f.admit("").wantProblem(400, "invalid_request", "empty")
	f.admit(" ").wantProblem(400, "invalid_request", "ends too early")
	f.admit(`{"costs": {"calls": 1}`).wantProblem(400, "invalid_request", "ends too early")
	f.admit(goodRequest+goodRequest).wantProblem(400, "invalid_request", "goes on after")
	f.wantNothingCounted("default")
}

func TestBadBatchesChargeNothing(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	full := "[" + strings.Repeat(goodRequest+",", maxBatchRequests-1) + goodRequest
	for body, detail := range map[string]string{
		`{}`:                           "missing",
		`{"requests": null}`:           "must be an array",
		goodRequest:                    `unknown key "costs"`,
		"[" + goodRequest:              "ends too early",
		"[" + goodRequest + "]]":       "goes on after",
		full + "," + goodRequest + "]": "at most 1000 requests",
	} {
		f.batch(body).wantProblem(400, "invalid_request", detail)
	}
	f.batch("["+goodRequest+","+naming(`"b"`)+"]", "X-Tenant-ID: a").wantProblem(400, "invalid_tenant", "requests[1]")
	f.wantNothingCounted("default", "a", "b")

	if got := len(decode[results](f.batch(full+"]"), 200, "application/json").Results); got != maxBatchRequests {
		t.Errorf("a full batch got %d results", got)
	}
}

func TestBodySize(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	padded := func(body string, size int) string { return body + strings.Repeat(" ", size-len(body)) }
	streamed := func(parts ...io.Reader) answer {
		return f.serve(httptest.NewRequest(http.MethodPost, "/v1/admit", io.MultiReader(parts...)))
	}
	f.admit(padded(goodRequest, maxAdmitBytes+1)).wantProblem(413, "body_too_large", "65536")
	f.batch(padded("["+goodRequest+"]", maxBatchBytes+1)).wantProblem(413, "body_too_large", "1048576")
	streamed(strings.NewReader(padded(goodRequest, maxAdmitBytes+1))).wantProblem(413, "body_too_large", "65536")
	streamed(strings.NewReader(goodRequest), iotest.ErrReader(io.ErrUnexpectedEOF)).wantProblem(400, "invalid_request", "in full")
	f.wantNothingCounted("default")

	f.admit(padded(goodRequest, maxAdmitBytes)).wantBody(`{"allowed":true,"tenant":"default"}`)
}

func TestSpellingsOfWholeNumbers(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "-0": 0, "0.0e999999999": 0, "1.0": 1, "1e3": 1000, "1.5E+3": 1500, "1200e-2": 12, "1e12": fairlease.MaxUnits,
	} {
		if got, err := parseUnits([]byte(text)); got != want || err != nil {
			t.Errorf("parseUnits(%s) = %d, %v; want %d", text, got, err, want)
		}
	}
}

// FuzzBodyReader holds the reader to encoding/json: whatever it accepts must be
// in range, and must mean the same to both.
func FuzzBodyReader(f *testing.F) {
	for _, body := range []string{goodRequest, costing("1.5e3"), naming(`"\u00e9"`), "[" + goodRequest + "]", `{"requests": [` + naming(`"a"`) + "]}"} {
		f.Add(body)
	}
	for _, c := range badRequests {
		f.Add(c.body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		b := newBodyReader()
		defer b.release()
		load := func() bool {
			return b.load(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), maxAdmitBytes) == nil
		}
		if load() {
			if req, problem := b.one(); problem == nil {
				wantSameMeaning(t, req, []byte(body))
			}
		}
		if !load() {
			return
		}
		requests, problem := b.batch()
		if problem != nil {
			return
		}
		var batch struct{ Requests []json.RawMessage }
		if json.Unmarshal([]byte(body), &batch) != nil && json.Unmarshal([]byte(body), &batch.Requests) != nil || len(batch.Requests) != len(requests) {
			t.Fatalf("read %d requests from %q", len(requests), body)
		}
		for i, req := range requests {
			wantSameMeaning(t, req, batch.Requests[i])
		}
	})
}

func wantSameMeaning(t *testing.T, got request, text []byte) {
	t.Helper()
	var want struct {
		Tenant string
		Costs  map[string]float64
	}
	err := json.Unmarshal(text, &want)
	if err != nil || got.tenant != want.Tenant || len(got.costs) != len(want.Costs) || len(got.costs) == 0 || len(got.costs) > fairlease.MaxCosts {
		t.Fatalf("read %+v from %q, where encoding/json reads %+v, %v", got, text, want, err)
	}
	if got.tenant != "" && policy.CheckTenantID(got.tenant) != nil {
		t.Fatalf("accepted the tenant %q", got.tenant)
	}
	for _, c := range got.costs {
		if units, ok := want.Costs[c.Meter]; !ok || units != float64(c.Units) || c.Units < 0 || c.Units > fairlease.MaxUnits {
			t.Fatalf("read %+v from %q", c, text)
		}
	}
}
