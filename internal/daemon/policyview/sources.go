package policyview

import (
	"encoding/json"

	"github.com/fairlease/fairlease/policy"
)

// Source is the layer that gave a value to an effective policy.
type Source string

// The sources, each overriding those before it.
const (
	Derived    Source = "derived" // set by no layer
	Builtin    Source = "builtin"
	Defaults   Source = "file_defaults"
	Flags      Source = "flags"
	FileTenant Source = "file_tenant"
	Override   Source = "override"
	Record     Source = "record"
)

// Layers is the policy that a node is configured with.
type Layers struct {
	File policy.File
	// Flags holds the defaults from flags and the environment.
	Flags policy.Policy
}

// Defaults returns the deployment's layer of defaults.
func (l Layers) Defaults() policy.Policy { return l.File.Defaults.WithDefaults(l.Flags) }

// Sources says where each value of a tenant's effective policy comes from, by
// its path: "rates.api_calls.limit".
func (l Layers) Sources(effective policy.Policy, stored policy.Tenant) map[string]Source {
	sources := map[string]Source{}
	eachValue(effective, func(path string) { sources[path] = Derived })
	for _, layer := range []struct {
		source Source
		policy policy.Policy
	}{
		{Builtin, policy.Builtin()},
		{Defaults, policy.Policy{}.WithDefaults(l.File.Defaults)},
		{Flags, policy.Policy{}.WithDefaults(l.Flags)},
		{FileTenant, l.File.Tenants[stored.ID]},
		{Override, stored.Override},
		{Record, policy.Policy{TimeZone: stored.TimeZone}},
	} {
		eachValue(layer.policy, func(path string) {
			if sources[path] != "" {
				sources[path] = layer.source
			}
		})
	}
	return sources
}

// Values returns the values that p sets, as text, by their paths.
func Values(p policy.Policy) map[string]string {
	values := map[string]string{}
	written, _ := json.Marshal(p) // a valid policy cannot fail
	flatten("", written, values)
	return values
}

func eachValue(p policy.Policy, visit func(path string)) {
	for path := range Values(p) {
		visit(path)
	}
}

func flatten(path string, value json.RawMessage, into map[string]string) {
	var members map[string]json.RawMessage
	if json.Unmarshal(value, &members) != nil {
		text := string(value)
		_ = json.Unmarshal(value, &text) // only a string has quotes to lose
		into[path] = text
		return
	}
	if path != "" {
		path += "."
	}
	for key, member := range members {
		flatten(path+key, member, into)
	}
}
