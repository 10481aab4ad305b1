package pgstore_test

import (
	"context"
	"fmt"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease/pgstore"
	"github.com/fairlease/fairlease/policy"
)

// Clamp one tenant. Every gate whose Config.Store is on this database follows.
func Example() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		fmt.Println(err)
		return
	}
	defer pool.Close()
	store := pgstore.New(pool)
	defer store.Close()

	clamp := policy.Policy{Rates: map[string]policy.Rate{"api_calls": {Limit: 10}}}
	if err := store.SetOverride(ctx, "user:ada", "acme", clamp); err != nil {
		fmt.Println(err)
		return
	}
	tenants, err := store.Fetch(ctx, []string{"acme"})
	if err != nil {
		fmt.Println(err)
		return
	}
	for _, t := range tenants {
		fmt.Println(t.ID, t.Override.Rates["api_calls"].Limit)
	}
}
