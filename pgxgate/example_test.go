package pgxgate_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/pgxgate"
	"github.com/fairlease/fairlease/policy"
)

// A tenant whose budget is spent is refused before it takes a connection, so this
// example needs no server.
func Example() {
	ctx := context.Background()
	gate, err := fairlease.New(fairlease.Config{Defaults: policy.Policy{
		Concurrency: map[string]policy.Concurrency{"query": {Requests: 4}},
		Budgets:     map[string]policy.Budget{policy.Queries: {Limit: 1000, Period: policy.Lifetime}},
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()
	pool, err := pgxpool.New(ctx, "postgres://app@127.0.0.1/app")
	if err != nil {
		fmt.Println(err)
		return
	}
	defer pool.Close()
	db, err := pgxgate.New(gate, pool, pgxgate.Config{})
	if err != nil {
		fmt.Println(err)
		return
	}

	gate.Admit("acme", policy.Queries, 1000) // spend the budget

	var orders int
	err = db.QueryRow(pgxgate.WithTenant(ctx, "acme"), "SELECT count(*) FROM orders").Scan(&orders)
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok {
		fmt.Println(refusal.Reason, refusal.Dimension)
	}
	// Output: budget_exhausted queries
}
