package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

func Example() {
	server, err := miniredis.Run() // stands in for your Redis
	if err != nil {
		panic(err)
	}
	defer server.Close()
	rdb := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer rdb.Close()

	gate, err := fairlease.New(fairlease.Config{Redis: rdb})
	if err != nil {
		panic(err)
	}
	defer gate.Close()

	// A batch over the burst passes, and the tenant then works off the debt.
	fmt.Println(gate.Admit("acme", "results_ingested", 70_000).Allowed)
	d := gate.Admit("acme", "results_ingested", 250)
	fmt.Println(d.Reason, d.RetryAfter.Round(time.Minute))

	// Its neighbours notice nothing.
	fmt.Println(gate.Admit("globex", "results_ingested", 250).Allowed)
	// Output:
	// true
	// rate_limited 1m0s
	// true
}

func ExampleGate_AdmitAll() {
	gate, err := fairlease.New(fairlease.Config{
		Defaults: policy.Policy{Rates: map[string]policy.Rate{
			"exports":     {Limit: 1, Per: time.Hour},
			"export_rows": {Limit: 1_000_000, Per: time.Hour},
		}},
	})
	if err != nil {
		panic(err)
	}
	defer gate.Close()

	for range 2 {
		d := gate.AdmitAll("acme", fairlease.Cost{Meter: "exports", Units: 1}, fairlease.Cost{Meter: "export_rows", Units: 5000})
		fmt.Printf("%v %q\n", d.Allowed, d.Dimension)
	}
	fmt.Println(gate.Usage(context.Background(), "acme").Meters["export_rows"].AdmittedUnits)
	// Output:
	// true ""
	// false "exports"
	// 5000
}

func ExampleGate_Wait() {
	gate, err := fairlease.New(fairlease.Config{
		Defaults: policy.Policy{Rates: map[string]policy.Rate{"emails": {Limit: 100, Burst: 1}}},
	})
	if err != nil {
		panic(err)
	}
	defer gate.Close()

	for i := range 3 {
		if err := gate.Wait(context.Background(), "acme", "emails", 1); err != nil {
			panic(err)
		}
		fmt.Println("sent", i)
	}
	// Output:
	// sent 0
	// sent 1
	// sent 2
}

func ExampleGate_Acquire() {
	gate, err := fairlease.New(fairlease.Config{Defaults: policy.Policy{
		Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}},
		Budgets:     map[string]policy.Budget{"tokens": {Limit: 5_000_000, Period: policy.Month}},
	}})
	if err != nil {
		panic(err)
	}
	defer gate.Close()
	ctx := context.Background()
	request := fairlease.Request{Tenant: "acme", Surface: "query", Costs: []fairlease.Cost{{Meter: "tokens", Units: 4000}}}

	permit, err := gate.Acquire(ctx, request)
	if err != nil {
		panic(err)
	}

	_, err = gate.Acquire(ctx, request)
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok {
		fmt.Println(refusal.Reason, refusal.Dimension)
	}

	// The work took fewer tokens than its estimate.
	if err := permit.Release(fairlease.Cost{Meter: "tokens", Units: 812}); err != nil {
		panic(err)
	}
	fmt.Println(gate.Usage(ctx, "acme").Meters["tokens"].AdmittedUnits)
	// Output:
	// capacity_exceeded query
	// 812
}

func ExampleGate_Collector() {
	gate, err := fairlease.New(fairlease.Config{})
	if err != nil {
		panic(err)
	}
	defer gate.Close()
	registry := prometheus.NewRegistry()
	registry.MustRegister(gate.Collector())

	gate.Admit("acme", "flow_events", 42)

	families, err := registry.Gather()
	if err != nil {
		panic(err)
	}
	fmt.Println(families[0].GetName(), families[0].GetMetric()[0].GetCounter().GetValue())
	// Output: fairlease_admitted_units_total 42
}
