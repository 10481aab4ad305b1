package pgstore_test

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/pgstore"
	"github.com/fairlease/fairlease/policy"
)

var _ interface {
	policy.Store
	policy.Feed
} = (*pgstore.Store)(nil)

func TestStore(t *testing.T) {
	server := testenv.Postgres(t)
	for _, mode := range []string{"cache_statement", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			ctx := t.Context()
			expect := func(err, want error) {
				t.Helper()
				if !errors.Is(err, want) {
					t.Fatalf("got error %v, want %v", err, want)
				}
			}
			// One connection shows that no call needs a second.
			pool, err := pgxpool.New(ctx, server.NewDatabase(t)+"&pool_max_conns=1&default_query_exec_mode="+mode)
			expect(err, nil)
			defer pool.Close()
			store := pgstore.New(pool)

			clamp := policy.Policy{Weight: 0.5, Rates: map[string]policy.Rate{"api_calls": {Limit: policy.Unlimited, Shadow: new(true)}}}
			expect(store.SetOverride(ctx, "user:ada", "acme", clamp), nil)
			expect(store.SetOverride(ctx, "user:ada", "globex", clamp), nil)
			expect(store.ClearOverride(ctx, "user:ada", "globex"), nil)
			expect(store.SetLifecycle(ctx, "user:ada", "acme", policy.Suspended, "unpaid"), nil)
			expect(store.SetLifecycle(ctx, "user:ada", "acme", policy.Provisioning, ""), pgstore.ErrConflict)
			expect(store.SetOverride(ctx, "", "acme", clamp), pgstore.ErrInvalid)

			want := []policy.Tenant{{ID: "globex"}, {ID: "acme", Override: clamp, Lifecycle: policy.Suspended}}
			if got, err := store.Changes(ctx, 0); err != nil || !reflect.DeepEqual(got.Tenants, want) {
				t.Errorf("Changes = %+v, %v", got, err)
			}
			if got, err := store.Fetch(ctx, []string{"acme", "globex"}); err != nil || !reflect.DeepEqual(got, want[1:]) {
				t.Errorf("Fetch = %+v, %v", got, err)
			}
			if store.ID() == "" {
				t.Error("the database has no identity")
			}
			expect(store.Close(), nil)
			expect(store.ClearOverride(ctx, "user:ada", "acme"), pgstore.ErrUnavailable)
			expect(pool.Ping(ctx), nil)
		})
	}
}

func TestExample(t *testing.T) {
	t.Setenv("DATABASE_URL", testenv.Postgres(t).NewDatabase(t))
	out, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	stdout := os.Stdout
	os.Stdout = out
	Example()
	os.Stdout = stdout
	if got, err := os.ReadFile(out.Name()); string(got) != "acme 10\n" {
		t.Errorf("the example printed %q, %v", got, err)
	}
}
