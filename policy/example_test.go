package policy_test

import (
	"encoding/json"
	"fmt"
	"log"

	"github.com/fairlease/fairlease/policy"
)

func Example() {
	file, err := policy.Parse([]byte(`
defaults:
  rates:
    api_calls: {limit: 100}
tenants:
  acme:
    rates:
      api_calls: {limit: 5k}
`))
	if err != nil {
		log.Fatal(err)
	}
	defaults := policy.Builtin().WithDefaults(file.Defaults)
	for _, tenant := range []string{"acme", "globex"} {
		rate := defaults.WithOverride(file.Tenants[tenant]).Effective().Rates["api_calls"]
		fmt.Printf("%s: %v per %v, burst %v\n", tenant, rate.Limit, rate.Per, rate.Burst)
	}
	// Output:
	// acme: 5000 per 1s, burst 50000
	// globex: 100 per 1s, burst 1000
}

func ExampleParse_mistakes() {
	_, err := policy.Parse([]byte(`defaults:
  rates:
    api_calls: {limt: 100}
  results_per_sec: -5
`))
	fmt.Println(err)
	// Output:
	// line 3: defaults.rates.api_calls: key "limt" is unknown; the nearest valid key is "limit"
	// line 4: defaults.results_per_sec: must not be negative
}

func ExamplePolicy_UnmarshalJSON() {
	var override policy.Policy
	if err := json.Unmarshal([]byte(`{"ingest_bytes_per_sec": "1MiB", "query_concurrency": "unlimited"}`), &override); err != nil {
		log.Fatal(err)
	}
	long, err := json.Marshal(override)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(long))
	// Output:
	// {"rates":{"ingest_bytes":{"limit":1048576,"per":"1s"}},"concurrency":{"query":{"requests":"unlimited"}}}
}
