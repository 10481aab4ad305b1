package policy_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/fairlease/fairlease/policy"
)

var goodFiles = []string{
	`{}`,
	`{"$schema": "schema.json", "defaults": null, "tenants": null, "capacity": null, "tokens": null}`,
	`defaults: {weight: "2.5", burst_seconds: "0.5", attributes: {tier: gold, shard: 7}}`,
	`defaults: {flow_events_per_sec: "1_000", device_metrics_per_sec: 1e6, queries_per_min: unlimited}`,
	`defaults: {rates: {a.b-c: {limit: 1.5 MiB, per: 1h30m, burst: null, mode: leased, shadow: "false"}}}`,
	`defaults: {rates: {m: {per: 366d}, n: {per: 0}}, concurrency: {reads: {}}, budgets: {m: {period: term}}}`,
	`capacity: {max_queue: 1k, fair_by: time, groups: {a: {weight: 2}, b: {}}, reads: 1, writes: 2, units: 3, acquire_timeout: 5ms}`,
	`defaults: {auth: {tokens: []}}`,
	`tenants: {"*": {weight: 0}, "a b": {}}`,
	`tokens: [{name: a, token: s, tenant: "*", scopes: [admin]}]`,
	`tokens: [{name: a, sha256: ` + strings.Repeat("aB", 32) + `, tenant: t, scopes: [read, write]}]`,
}

// badFiles maps a file that the schema refuses too to the reader's message.
var badFiles = map[string]string{
	`[]`:                                         "expected keys with values, found a list",
	`default: {}`:                                `nearest valid key is "defaults"`,
	`defaults: {resultsPerSec: 1}`:               `nearest valid key is "results_per_sec"`,
	`defaults: {weight: -1}`:                     "defaults.weight: must not be negative",
	`defaults: {weight: 1e7}`:                    "defaults.weight: must be from 0.001 to 1000000",
	`defaults: {burst_seconds: 10s}`:             "must be a plain number",
	`defaults: {results_per_sec: NaN}`:           "is not a number",
	`defaults: {results_per_sec: true}`:          "is not a number",
	`defaults: {results_per_sec: 0.5}`:           `use "per"`,
	`defaults: {results_per_sec: 2e15}`:          "at most 1e15",
	`defaults: {results_per_sec: 5m}`:            "ambiguous",
	`defaults: {results_per_sec: "010"}`:         "ambiguous",
	`defaults: {results_per_sec: "1,000"}`:       "ambiguous",
	`defaults: {rates: {m: {limit: 1,000}}}`:     "a comma splits a number",
	`defaults: {request_caps: {rows: 50,500}}`:   "a comma splits a number",
	`defaults: {rates: {m: 5}}`:                  "defaults.rates.m: expected keys with values",
	`defaults: {rates: {m: null}}`:               "defaults.rates.m: has no value",
	`defaults: {rates: {"a b": {}}}`:             `name "a b" must be`,
	`defaults: {rates: {m: {per: 60}}}`:          "is not a duration",
	`defaults: {rates: {m: {mode: strict}}}`:     "mode: must be one of",
	`defaults: {rates: {m: {shadow: maybe}}}`:    "must be true or false",
	`defaults: {budgets: {m: {period: year}}}`:   "period: must be one of",
	`defaults: {concurrency: {s: {request: 1}}}`: `nearest valid key is "requests"`,
	`defaults: {attributes: {a: "x\ny"}}`:        "control character",
	`defaults: {quotas: {maxRows: 1}}`:           `key "maxRows" is unknown`,
	`defaults: {admission: {querry: {}}}`:        `nearest valid key is "query"`,
	`capacity: {max_in_flight: -3}`:              "capacity.max_in_flight: must not be negative",
	`capacity: {groups: {a: 2}}`:                 "capacity.groups.a: expected keys with values",
	`defaults: {time_zone: Local}`:               "not a known time zone",
	`tenants: {"": {}}`:                          "tenant id is empty",

	`defaults: {auth: {tokens: [{token: s}]}}`:                      "tokens under defaults are not supported",
	`tenants: {"*": {auth: {tokens: [{token: s}]}}}`:                "would reach every tenant",
	`tenants: {a: {auth: {tokens: [{token: s, scopes: [admin]}]}}}`: "scopes[0]: must be one of",
	`tenants: {a: {auth: {tokens: [{scopes: [read]}]}}}`:            `needs "token"`,
	`tokens: [{name: a, token: s, scopes: [read]}]`:                 `tokens[0]: needs "tenant"`,
	`tokens: [{name: "", token: s, tenant: t, scopes: [read]}]`:     "name: is empty",
	`tokens: [{name: a, token: s, tenant: t, scopes: []}]`:          "needs at least one scope",
	`tokens: [{name: a, tenant: t, scopes: [read]}]`:                "needs exactly one of",
	`tokens: [{name: a, token: "", tenant: t, scopes: [read]}]`:     "printable ASCII",
	`tokens: [{name: a, token: "${S}", tenant: t, scopes: [read]}]`: "variables are not expanded",
	`tokens: [{name: a, sha256: abc, tenant: t, scopes: [read]}]`:   "64 hexadecimal digits",
}

// beyondSchema holds the faults that take arithmetic or a comparison to find.
var beyondSchema = map[string]string{
	`defaults: {rates: {m: {per: 367d}}}`:                                   "must be from 1ms to 366d",
	`defaults: {rates: {m: {per: 1us}}}`:                                    "must be from 1ms to 366d",
	`defaults: {targets: {d: 0.3KiB}}`:                                      "not a whole number",
	`defaults: {queries_per_min: 5, rates: {queries: {limit: 6}}}`:          "disagrees with rates.queries.limit, which is 6",
	`defaults: {queries_per_min: 5, rates: {queries: {per: 1s}}}`:           "disagrees with rates.queries.per, which is 1s",
	`defaults: {query_concurrency: 0, concurrency: {query: {requests: 6}}}`: "disagrees with concurrency.query.requests",

	`defaults: {quotas: {maxWriteRowsPerRequest: 1}, request_caps: {rows: 2}}`:         "disagrees with request_caps.rows",
	`tenants: {a: {auth: {tokens: [{token: s}]}}, b: {auth: {tokens: [{token: s}]}}}`:  "same secret as the token on line 1",
	`tokens: [&a {name: a, token: s, tenant: t, scopes: [read]}, {<<: *a, token: s2}]`: "same name as the token on line 1",

	`tokens: [{name: a, tenant: t, scopes: [read], sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855}]`: "empty secret",
}

// asJSON converts YAML as an editor does before it applies a schema. Keys that
// YAML takes for numbers are turned into text.
func asJSON(t *testing.T, text string) any {
	t.Helper()
	var root yaml.Node
	equal(t, yaml.Unmarshal([]byte(text), &root), nil)
	quoteKeys(&root)
	var doc any
	equal(t, root.Decode(&doc), nil)
	data, err := json.Marshal(doc)
	equal(t, err, nil)
	doc, err = jsonschema.UnmarshalJSON(bytes.NewReader(data))
	equal(t, err, nil)
	return doc
}

func quoteKeys(node *yaml.Node) {
	for i, child := range node.Content {
		if node.Kind == yaml.MappingNode && i%2 == 0 && child.Tag == "!!int" {
			child.Tag = "!!str"
		}
		quoteKeys(child)
	}
}

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("schema.json")
	if err != nil {
		t.Fatal(err)
	}
	written, err := json.Marshal(map[string]policy.Policy{"defaults": everything()})
	equal(t, err, nil)
	for _, text := range append([]string{contents(t, exampleFile), contents(t, tsinkFile), string(written)}, goodFiles...) {
		if _, err := policy.Parse([]byte(text)); err != nil {
			t.Errorf("the reader refuses %s: %v", text, err)
		}
		if err := schema.Validate(asJSON(t, text)); err != nil {
			t.Errorf("the schema refuses %s: %v", text, err)
		}
	}
	for text, want := range badFiles {
		_, err := policy.Parse([]byte(text))
		failsWith(t, err, want)
		if schema.Validate(asJSON(t, text)) == nil {
			t.Errorf("the schema accepts %s", text)
		}
	}
}

func TestFaultsBeyondTheSchema(t *testing.T) {
	for text, want := range beyondSchema {
		_, err := policy.Parse([]byte(text))
		failsWith(t, err, want)
	}
}
