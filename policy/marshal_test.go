package policy_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/policy"
)

func TestAmountSpellings(t *testing.T) {
	for text, want := range map[string]policy.Amount{
		"0": 0, "42": 42, " 42 ": 42, "+42": 42, "42.0": 42, "1_000": 1000, "1e6": 1e6, "2.5E+3": 2500,
		"10k": 1e4, "1.1k": 1100, "5MB": 5e6, "2MiB": 2 << 20, "1.5 MiB": 3 << 19, "1Gi": 1 << 30,
		"1000T": policy.MaxAmount, "999999999999999": policy.MaxAmount - 1, "unlimited": unlimited,
	} {
		var got policy.Amount
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"": "not a number", "NaN": "not a number", ".inf": "not a number", "0x10": "not a number", "5/s": "not a number",
		"-1": "negative", "0.5": `use "per"`, "1e-999": "whole number", "1e999": "at most 1e15",
		"1000000000000001": "at most 1e15", "9223372036854775807": "at most 1e15",
		"1,000": "ambiguous", "1.000": "ambiguous", "010": "octal", "5m": "M for millions", "5Mb": "unknown suffix",
		strings.Repeat("9", 100): "not a number",
	} {
		failsWith(t, new(policy.Amount).UnmarshalText([]byte(text)), want)
	}
}

func TestAmountAsJSON(t *testing.T) {
	var got []policy.Amount
	equal(t, json.Unmarshal([]byte(`[7, 1e3, "2KiB", "unlimited", null]`), &got), nil)
	data, err := json.Marshal(got)
	equal(t, err, nil)
	equal(t, string(data), `[7,1000,2048,"unlimited",0]`)
}

func TestMarshalJSON(t *testing.T) {
	data, err := json.Marshal(everything())
	equal(t, err, nil)
	equal(t, string(data), `{"burst_seconds":2,"weight":3,"group":"g","time_zone":"Asia/Tokyo",`+
		`"rates":{"m":{"limit":5,"per":"1m","burst":7,"mode":"exact","shadow":true,"billable":true}},`+
		`"concurrency":{"s":{"requests":1,"units":2}},"request_caps":{"m":3},`+
		`"budgets":{"m":{"limit":4,"period":"day"}},"levels":{"d":6},"targets":{"d":5},"attributes":{"a":"b"}}`)
}

func TestUnmarshalReadsAnOverride(t *testing.T) {
	got := everything()
	equal(t, json.Unmarshal([]byte(`{"results_per_sec": 0, "queries_per_min": "1k", "burst_seconds": 0}`), &got), nil)
	equal(t, got, policy.Policy{Rates: rates{"results_ingested": {}, "queries": {Limit: 1000, Per: time.Minute}}})
}

func TestFailedUnmarshalChangesNothing(t *testing.T) {
	got := everything()
	failsWith(t, json.Unmarshal([]byte(`{"weight": 1, "rate": {}}`), &got), `nearest valid key is "rates"`)
	failsWith(t, json.Unmarshal([]byte(`{"auth": {}}`), &got), `key "auth" is unknown`)
	failsWith(t, yaml.Unmarshal([]byte("weight: 1\ntargets: {d: -1}"), &got), "line 2: targets.d: must not be negative")
	equal(t, got, everything())
}

func named[V any](t *rapid.T, value *rapid.Generator[V]) map[string]V {
	name := rapid.OneOf(rapid.StringMatching(`[A-Za-z0-9_.-]{1,64}`), rapid.SampledFrom([]string{"null", "007", "on"}))
	if m := rapid.MapOfN(name, value, 0, 3).Draw(t, "map"); len(m) > 0 {
		return m
	}
	return nil
}

func orZero[V any](g *rapid.Generator[V]) *rapid.Generator[V] {
	var zero V
	return rapid.OneOf(rapid.Just(zero), g)
}

func validPolicy(t *rapid.T) policy.Policy {
	finite := rapid.Map(rapid.Int64Range(0, int64(policy.MaxAmount)), func(n int64) policy.Amount { return policy.Amount(n) })
	amount := orZero(rapid.OneOf(finite, rapid.Just(unlimited)))
	per := rapid.Custom(func(t *rapid.T) time.Duration {
		unit := rapid.SampledFrom([]time.Duration{1234567, time.Second, time.Minute, time.Hour, 24 * time.Hour})
		return unit.Draw(t, "unit") * time.Duration(rapid.IntRange(0, 366).Draw(t, "count"))
	})
	text := rapid.OneOf(rapid.StringMatching(`\PC{0,20}`), rapid.SampledFrom([]string{"null", "~", "<<", "1e3", " a "}))
	return policy.Policy{
		BurstSeconds: rapid.Float64Range(0, 1e7).Draw(t, "burst_seconds"),
		Weight:       orZero(rapid.Float64Range(0.001, 1e6)).Draw(t, "weight"),
		Rates: named(t, rapid.Custom(func(t *rapid.T) policy.Rate {
			return policy.Rate{
				Limit:    amount.Draw(t, "limit"),
				Per:      per.Draw(t, "per"),
				Burst:    amount.Draw(t, "burst"),
				Mode:     rapid.SampledFrom([]policy.Mode{"", policy.Leased, policy.Exact}).Draw(t, "mode"),
				Shadow:   rapid.Ptr(rapid.Bool(), true).Draw(t, "shadow"),
				Billable: rapid.Ptr(rapid.Bool(), true).Draw(t, "billable"),
			}
		})),
		Concurrency: named(t, rapid.Custom(func(t *rapid.T) policy.Concurrency {
			return policy.Concurrency{Requests: amount.Draw(t, "requests"), Units: amount.Draw(t, "units")}
		})),
		RequestCaps: named(t, amount),
		Budgets: named(t, rapid.Custom(func(t *rapid.T) policy.Budget {
			period := rapid.SampledFrom([]policy.Period{"", policy.Hour, policy.Lifetime})
			return policy.Budget{Limit: amount.Draw(t, "limit"), Period: period.Draw(t, "period")}
		})),
		Levels:     named(t, amount),
		Targets:    named(t, amount),
		Attributes: named(t, text),
	}
}

// roundTrip checks that p comes back unchanged from JSON and from YAML.
func roundTrip(t interface{ Fatalf(string, ...any) }, p policy.Policy) {
	for _, codec := range []struct {
		marshal   func(any) ([]byte, error)
		unmarshal func([]byte, any) error
	}{{json.Marshal, json.Unmarshal}, {yaml.Marshal, yaml.Unmarshal}} {
		data, err := codec.marshal(p)
		if err != nil {
			t.Fatalf("marshal: %v", err)
		}
		var back policy.Policy
		if err := codec.unmarshal(data, &back); err != nil || !reflect.DeepEqual(back, p) {
			t.Fatalf("%s\nread as %+v, %v\nwant    %+v", data, back, err, p)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { roundTrip(t, validPolicy(t)) })
}

func TestEffectiveIsValidAndFinal(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := policy.Builtin().WithDefaults(validPolicy(t)).WithOverride(validPolicy(t)).Effective()
		if err := e.Validate(); err != nil || !reflect.DeepEqual(e.Effective(), e) {
			t.Fatalf("%+v: %v", e, err)
		}
	})
}
