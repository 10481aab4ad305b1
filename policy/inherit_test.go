package policy_test

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

type (
	rates    = map[string]policy.Rate
	surfaces = map[string]policy.Concurrency
	amounts  = map[string]policy.Amount
	budgets  = map[string]policy.Budget
)

const unlimited = policy.Unlimited

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func failsWith(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

// enforced is an effective rate with the default mode.
func enforced(limit policy.Amount, per time.Duration, burst policy.Amount) policy.Rate {
	return policy.Rate{Limit: limit, Per: per, Burst: burst, Mode: policy.Leased, Shadow: new(false), Billable: new(true)}
}

// everything sets each field of a policy.
func everything() policy.Policy {
	return policy.Policy{
		BurstSeconds: 2,
		Weight:       3,
		Group:        "g",
		TimeZone:     "Asia/Tokyo",
		Levels:       amounts{"d": 6},
		Rates:        rates{"m": {Limit: 5, Per: time.Minute, Burst: 7, Mode: policy.Exact, Shadow: new(true), Billable: new(true)}},
		Concurrency:  surfaces{"s": {Requests: 1, Units: 2}},
		RequestCaps:  amounts{"m": 3},
		Budgets:      budgets{"m": {Limit: 4, Period: policy.Day}},
		Targets:      amounts{"d": 5},
		Attributes:   map[string]string{"a": "b"},
	}
}

func zeroEntries() policy.Policy {
	return policy.Policy{
		Rates:       rates{"m": {}, "new": {}},
		Concurrency: surfaces{"s": {}},
		RequestCaps: amounts{"m": 0},
		Budgets:     budgets{"m": {}},
		Levels:      amounts{"d": 0},
		Targets:     amounts{"d": 0},
	}
}

func TestBuiltin(t *testing.T) {
	open := policy.Concurrency{Requests: unlimited, Units: unlimited}
	unbilled := enforced(2000, time.Second, 20_000)
	unbilled.Billable = new(false)
	equal(t, policy.Builtin().Effective(), policy.Policy{
		BurstSeconds: 10,
		Weight:       1,
		TimeZone:     "UTC",
		Rates: rates{
			"results_ingested": enforced(1000, time.Second, 10_000),
			"flow_events":      enforced(10_000, time.Second, 100_000),
			"ingest_bytes":     enforced(2097152, time.Second, 20971520),
			"device_metrics":   unbilled,
			"queries":          enforced(unlimited, time.Minute, unlimited),
		},
		Concurrency: surfaces{"ingest": open, "query": open, "metadata": open, "retention": open},
	})
}

func TestZeroEntriesAreUnlimitedInDefaults(t *testing.T) {
	got := everything().WithDefaults(zeroEntries())
	equal(t, got.Rates["m"].Limit, unlimited)
	equal(t, got.Rates["new"], policy.Rate{Limit: unlimited})
	equal(t, got.Concurrency["s"], policy.Concurrency{Requests: unlimited, Units: unlimited})
	equal(t, got.RequestCaps["m"], unlimited)
	equal(t, got.Budgets["m"], policy.Budget{Limit: unlimited, Period: policy.Day})
	equal(t, got.Levels["d"], unlimited)
	equal(t, got.Targets["d"], unlimited)
}

func TestZeroEntriesSayNothingInAnOverride(t *testing.T) {
	equal(t, everything().WithOverride(zeroEntries()), everything())
}

func TestFieldsInheritOneByOne(t *testing.T) {
	layer := policy.Policy{
		Weight:      9,
		Rates:       rates{"m": {Burst: 70, Shadow: new(false)}},
		Concurrency: surfaces{"s": {Units: unlimited}},
		Budgets:     budgets{"m": {Period: policy.Term}},
	}
	want := everything()
	want.Weight = 9
	want.Rates["m"] = policy.Rate{Limit: 5, Per: time.Minute, Burst: 70, Mode: policy.Exact, Shadow: new(false), Billable: new(true)}
	want.Concurrency["s"] = policy.Concurrency{Requests: 1, Units: unlimited}
	want.Budgets["m"] = policy.Budget{Limit: 4, Period: policy.Term}
	equal(t, everything().WithOverride(layer), want)
	equal(t, everything().WithDefaults(layer), want)
}

func TestResultsShareNoMemoryWithInputs(t *testing.T) {
	in, none := everything(), policy.Policy{}
	for _, out := range []policy.Policy{
		in.WithDefaults(none), none.WithDefaults(in), in.WithOverride(none), none.WithOverride(in), in.Effective(),
	} {
		*out.Rates["m"].Shadow = false
		*out.Rates["m"].Billable = false
		clear(out.Levels)
		clear(out.Rates)
		clear(out.Concurrency)
		clear(out.RequestCaps)
		clear(out.Budgets)
		clear(out.Targets)
		clear(out.Attributes)
		equal(t, in, everything())
	}
}

func TestEffectiveBurst(t *testing.T) {
	for _, tc := range []struct {
		seconds float64
		rate    policy.Rate
		want    policy.Amount
	}{
		{0, policy.Rate{Limit: 100}, 1000},
		{0.5, policy.Rate{Limit: 100}, 100},
		{1.1, policy.Rate{Limit: 100}, 110},
		{0, policy.Rate{Limit: 60, Per: time.Minute}, 60},
		{0, policy.Rate{Limit: 100, Burst: 1}, 1},
		{0, policy.Rate{Limit: 100, Burst: unlimited}, policy.MaxAmount},
		{0, policy.Rate{Limit: policy.MaxAmount, Per: time.Millisecond}, policy.MaxAmount},
		{0, policy.Rate{Limit: unlimited, Burst: 5}, unlimited},
	} {
		p := policy.Policy{BurstSeconds: tc.seconds, Rates: rates{"m": tc.rate}}
		equal(t, p.Effective().Rates["m"].Burst, tc.want)
	}
}

func TestEffectiveFillsZeroEntries(t *testing.T) {
	got := zeroEntries().Effective()
	equal(t, got.Rates["m"], enforced(unlimited, time.Second, unlimited))
	equal(t, got.Concurrency["s"], policy.Concurrency{Requests: unlimited, Units: unlimited})
	equal(t, got.Budgets["m"], policy.Budget{Limit: unlimited, Period: policy.Month})
	equal(t, got.RequestCaps["m"], unlimited)
	equal(t, got.Targets["d"], unlimited)
}

func TestValidate(t *testing.T) {
	equal(t, everything().Validate(), nil)
	for want, p := range map[string]policy.Policy{
		"burst_seconds: must be from 0":             {BurstSeconds: math.Inf(1)},
		"weight: must be from 0.001":                {Weight: math.NaN()},
		"rates.m.limit: must not be negative":       {Rates: rates{"m": {Limit: -1}}},
		"rates.m.burst: must be at most 1e15":       {Rates: rates{"m": {Burst: policy.MaxAmount + 1}}},
		"rates.m.per: must be from 1ms to 366d":     {Rates: rates{"m": {Per: 60}}},
		"rates.m.mode: must be one of":              {Rates: rates{"m": {Mode: "fast"}}},
		`rates: name "a b" must be`:                 {Rates: rates{"a b": {}}},
		"concurrency.s.units: must not be negative": {Concurrency: surfaces{"s": {Units: -1}}},
		"request_caps.m: must not be negative":      {RequestCaps: amounts{"m": -1}},
		"budgets.m.period: must be one of":          {Budgets: budgets{"m": {Period: "year"}}},
		"levels.d: must not be negative":            {Levels: amounts{"d": -1}},
		`group: name "a b" must be`:                 {Group: "a b"},
		`time_zone: "Mars/Olympus" is not`:          {TimeZone: "Mars/Olympus"},
		"targets.d: must not be negative":           {Targets: amounts{"d": -1}},
		"attributes.a: contains a control":          {Attributes: map[string]string{"a": "\n"}},
	} {
		failsWith(t, p.Validate(), want)
	}
}

func TestCheckTenantID(t *testing.T) {
	for _, id := range []string{"a", "Zürich {eu}", strings.Repeat("é", 128)} {
		var err error
		equal(t, testing.AllocsPerRun(10, func() { err = policy.CheckTenantID(id) }), 0)
		equal(t, err, nil)
	}
	for id, want := range map[string]string{
		"":                       "is empty",
		strings.Repeat("é", 129): "258 bytes long",
		"caf\xe9":                "not valid UTF-8",
		"a\tb":                   "control character",
		"a\u0085":                "control character",
	} {
		failsWith(t, policy.CheckTenantID(id), want)
	}
}
