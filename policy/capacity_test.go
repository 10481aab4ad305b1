package policy_test

import (
	"encoding/json"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/policy"
)

func fullCapacity() policy.Capacity {
	return policy.Capacity{
		MaxInFlight: 1, MaxQueue: 2, FairBy: "tokens", Groups: map[string]float64{"a": 2, "b": 0},
		Reads: 3, Writes: 4, Units: unlimited, AcquireTimeout: time.Second,
	}
}

func TestCapacityLayers(t *testing.T) {
	equal(t, policy.Capacity{}.Effective(), policy.Capacity{
		MaxInFlight: unlimited, MaxQueue: 20_000, Reads: unlimited, Writes: unlimited, Units: unlimited,
		AcquireTimeout: 25 * time.Millisecond,
	})
	override := policy.Capacity{MaxQueue: unlimited, FairBy: "time", Groups: map[string]float64{"c": 3}}
	want := fullCapacity()
	want.MaxQueue, want.FairBy, want.Groups = 1_000_000, "", map[string]float64{"a": 2, "b": 1, "c": 3}
	equal(t, fullCapacity().WithOverride(override).Effective(), want)
}

func TestCapacityRoundTrip(t *testing.T) {
	var fromJSON, fromYAML policy.Capacity
	data, err := json.Marshal(fullCapacity())
	equal(t, err, nil)
	equal(t, json.Unmarshal(data, &fromJSON), nil)
	equal(t, fromJSON, fullCapacity())
	data, err = yaml.Marshal(fullCapacity())
	equal(t, err, nil)
	equal(t, yaml.Unmarshal(data, &fromYAML), nil)
	equal(t, fromYAML, fullCapacity())
}

func TestCapacityRefuses(t *testing.T) {
	var c policy.Capacity
	failsWith(t, json.Unmarshal([]byte(`{"max_inflight": 1}`), &c), `nearest valid key is "max_in_flight"`)
	failsWith(t, json.Unmarshal([]byte(`{"acquire_timeout": "2m"}`), &c), "acquire_timeout: must be from 1ms to 1m")
	failsWith(t, policy.Capacity{Groups: map[string]float64{"a": -1}}.Validate(), "groups.a.weight: must be from")
	failsWith(t, policy.Capacity{Reads: -1}.Validate(), "reads: must not be negative")
}
