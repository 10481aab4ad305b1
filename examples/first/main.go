// First is the program that opens the README.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

func main() {
	gate, err := fairlease.New(fairlease.Config{
		// With several replicas, add Redis: any go-redis client.
		Defaults: policy.Policy{Rates: map[string]policy.Rate{
			"api_calls": {Limit: 100, Per: time.Minute},
		}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()

	for i := 1; i <= 101; i++ {
		if d := gate.Admit("acme", "api_calls", 1); !d.Allowed {
			fmt.Printf("call %d: %s, retry after %v\n", i, d.Reason, d.RetryAfter)
		}
	}
}
