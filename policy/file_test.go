package policy_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

const (
	exampleFile = "../examples/policy.yaml"
	tsinkFile   = "testdata/tsink.json"
)

func parse(t *testing.T, text string) policy.File {
	t.Helper()
	file, err := policy.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func contents(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return string(data)
}

func token(name, secret, tenant string, scopes ...policy.Scope) policy.Token {
	return policy.Token{Name: name, SHA256: sha256.Sum256([]byte(secret)), Tenant: tenant, Scopes: scopes}
}

func TestLoadExample(t *testing.T) {
	got, err := policy.Load(exampleFile)
	equal(t, err, nil)
	large := rates{"api_calls": {Limit: 500, Burst: 1000}}
	equal(t, got, policy.File{
		Defaults: policy.Policy{
			BurstSeconds: 10,
			Rates: rates{
				"ingest_bytes": {Limit: 2 << 20, Per: time.Second},
				"api_calls":    {Limit: 100, Per: time.Second, Burst: 200},
				"logins":       {Limit: 5, Per: time.Minute, Mode: policy.Exact},
				"exports":      {Limit: 10, Shadow: new(true)},
				"emails":       {Limit: unlimited},
			},
			Concurrency: surfaces{"query": {Requests: 20}, "ingest": {Requests: 64, Units: 200_000}},
			RequestCaps: amounts{"rows": 50_000},
			Budgets:     budgets{"tokens": {Limit: 5_000_000, Period: policy.Month}},
			Levels:      amounts{"storage_bytes": 50 << 30},
			Targets:     amounts{"nodes": 10_000},
		},
		Tenants: map[string]policy.Policy{
			"acme":   {Weight: 4, Rates: large},
			"globex": {Weight: 4, Rates: large, Budgets: budgets{"tokens": {Limit: unlimited}}},
			"trial": {
				Weight:      0.5,
				Group:       "free",
				Rates:       rates{"results_ingested": {Limit: 50, Per: time.Second}},
				Concurrency: surfaces{"query": {Requests: 2}},
			},
		},
		Capacity: policy.Capacity{MaxInFlight: 300, Groups: map[string]float64{"free": 0.25}},
	})
}

func TestLoadNamesTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	_, err := policy.Load(path)
	equal(t, errors.Is(err, fs.ErrNotExist), true)

	equal(t, os.WriteFile(path, []byte("defaults:\n  weight: -1\n"), 0o600), nil)
	_, err = policy.Load(path)
	equal(t, fmt.Sprint(err), path+":2: defaults.weight: must not be negative")

	equal(t, os.Truncate(path, 5<<20), nil)
	_, err = policy.Load(path)
	equal(t, fmt.Sprint(err), path+": the document is larger than 4 MiB")
}

func TestWrittenZero(t *testing.T) {
	file := parse(t, `
defaults: &zeros
  burst_seconds: 0
  results_per_sec: 0
  rates: {m: {limit: 0, per: 1m}, n: {limit: 5, burst: 0}}
  concurrency: {s: {requests: 0, units: 9}}
  request_caps: {m: 0}
tenants: {007: *zeros}
capacity: {max_in_flight: 0}
`)
	equal(t, file.Defaults, policy.Policy{
		BurstSeconds: 10,
		Rates: rates{
			"results_ingested": {Limit: unlimited, Per: time.Second},
			"m":                {Limit: unlimited, Per: time.Minute},
			"n":                {Limit: 5},
		},
		Concurrency: surfaces{"s": {Requests: unlimited, Units: 9}},
		RequestCaps: amounts{"m": unlimited},
	})
	equal(t, file.Tenants["007"], policy.Policy{
		Rates:       rates{"results_ingested": {}, "m": {Per: time.Minute}, "n": {Limit: 5}},
		Concurrency: surfaces{"s": {Units: 9}},
		RequestCaps: amounts{"m": 0},
	})
	equal(t, file.Capacity.MaxInFlight, unlimited)
}

func TestUnsetLimitInDefaultsInherits(t *testing.T) {
	file := parse(t, "defaults: {rates: {results_ingested: {}, flow_events: {shadow: true}, emails: {}}}")
	got := policy.Builtin().WithDefaults(file.Defaults).Rates
	equal(t, got["results_ingested"].Limit, 1000)
	equal(t, got["flow_events"].Limit, 10_000)
	equal(t, got["emails"].Limit, unlimited)
}

func TestShorthandJoinsALongFormThatAgrees(t *testing.T) {
	file := parse(t, "defaults: {results_per_sec: 1k, rates: {results_ingested: {limit: 1000, burst: 7}}}")
	equal(t, file.Defaults.Rates, rates{"results_ingested": {Limit: 1000, Per: time.Second, Burst: 7}})
}

func TestShorthandCountsTowardsTheEntryLimit(t *testing.T) {
	var meters strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&meters, "m%d: {}, ", i)
	}
	equal(t, len(parse(t, "defaults: {rates: {"+meters.String()+"}}").Defaults.Rates), 1000)
	_, err := policy.Parse([]byte("defaults: {queries_per_min: 1, rates: {" + meters.String() + "}}"))
	failsWith(t, err, "rates: has 1001 entries; the most is 1000")
}

func TestFromEnv(t *testing.T) {
	env := map[string]string{
		"FAIRLEASE_RESULTS_PER_SEC":        "0",
		"FAIRLEASE_FLOW_EVENTS_PER_SEC":    "",
		"FAIRLEASE_INGEST_BYTES_PER_SEC":   "5MB",
		"FAIRLEASE_DEVICE_METRICS_PER_SEC": "3",
		"FAIRLEASE_QUERIES_PER_MIN":        "60",
		"FAIRLEASE_QUERY_CONCURRENCY":      "4",
		"FAIRLEASE_BURST_SECONDS":          "0",
	}
	lookup := func(name string) (string, bool) { text, ok := env[name]; return text, ok }
	got, err := policy.FromEnv(lookup)
	equal(t, err, nil)
	equal(t, got, policy.Policy{
		BurstSeconds: 10,
		Rates: rates{
			"results_ingested": {Limit: unlimited, Per: time.Second},
			"ingest_bytes":     {Limit: 5e6, Per: time.Second},
			"device_metrics":   {Limit: 3, Per: time.Second},
			"queries":          {Limit: 60, Per: time.Minute},
		},
		Concurrency: surfaces{"query": {Requests: 4}},
	})

	env = map[string]string{"FAIRLEASE_BURST_SECONDS": "NaN", "FAIRLEASE_QUERIES_PER_MIN": "-1"}
	_, err = policy.FromEnv(lookup)
	equal(t, fmt.Sprint(err), "FAIRLEASE_BURST_SECONDS: \"NaN\" is not a number\nFAIRLEASE_QUERIES_PER_MIN: must not be negative")
}

func TestTsinkFile(t *testing.T) {
	equal(t, parse(t, contents(t, tsinkFile)), policy.File{
		Defaults: policy.Policy{
			RequestCaps: amounts{
				"rows": 20_000, "read_queries": 8, "metadata_matchers": 40, "query_length_bytes": 4096, "range_points": 11_000,
			},
			Concurrency: surfaces{
				"reads": {Requests: 24}, "writes": {Requests: 12}, "ingest": {Requests: 10, Units: 90_000},
				"query": {Requests: 18}, "metadata": {Requests: 6}, "retention": {Requests: 1},
			},
		},
		Tenants: map[string]policy.Policy{"zürich": {
			RequestCaps: amounts{"rows": 500},
			Attributes:  map[string]string{"writeConsistency": "quorum", "readConsistency": "strict", "readPartialResponse": "deny"},
		}},
		Tokens: []policy.Token{
			token("zürich#1", "collector-secret", "zürich", policy.Write),
			token("zürich#2", "dashboard-secret", "zürich", policy.Read),
			token("zürich#3", "operator-secret", "zürich", policy.Read, policy.Write),
		},
	})
}

func TestTokens(t *testing.T) {
	file := parse(t, fmt.Sprintf(`
tokens:
  - {name: ops, token: 0123, tenant: "*", scopes: [admin, read, read]}
  - {name: ci, sha256: %X, tenant: 007, scopes: [write]}
tenants:
  acme: {auth: {tokens: [{token: twice, scopes: [write]}, {token: " twice ", scopes: [read]}]}}
`, sha256.Sum256([]byte("hashed"))))
	equal(t, file.Tokens, []policy.Token{
		token("ops", "0123", "*", policy.Read, policy.Admin),
		token("ci", "hashed", "007", policy.Write),
		token("acme#1", "twice", "acme", policy.Read, policy.Write),
	})
}

func TestErrorsNeverQuoteASecret(t *testing.T) {
	for _, entry := range []string{
		"hunter2", "{token:hunter2}", "{hunter2, hunter2}", "{token: *hunter2}", "{token: !hunter2 x}", "{token: [hunter2]}",
		"{token: hunter2é}", "{token: x,hunter2}", "{sha256: hunter2}", "{token: x, scopes: [hunter2]}", `{token: "hunter2}`,
	} {
		for _, outline := range []string{"tokens: [%s]", "tenants: {a: {auth: {tokens: [%s]}}}"} {
			_, err := policy.Parse(fmt.Appendf(nil, outline, entry))
			if err == nil || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s in %s: got %v", entry, outline, err)
			}
		}
	}
}

// FuzzParse checks that whatever is accepted is valid, and can be stored.
func FuzzParse(f *testing.F) {
	f.Add([]byte(contents(f, exampleFile)))
	f.Add([]byte(contents(f, tsinkFile)))
	for _, text := range goodFiles {
		f.Add([]byte(text))
	}
	for text := range badFiles {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := policy.Parse(data)
		if err != nil {
			equal(t, file, policy.File{})
			return
		}
		roundTrip(t, file.Defaults)
		for id, p := range file.Tenants {
			equal(t, policy.CheckTenantID(id), nil)
			roundTrip(t, p)
		}
		for _, token := range file.Tokens {
			if policy.CheckTenantID(token.Tenant) != nil || len(token.Scopes) == 0 {
				t.Errorf("accepted %+v", token)
			}
		}
	})
}
