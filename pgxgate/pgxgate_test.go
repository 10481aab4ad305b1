package pgxgate_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/pgxgate"
	"github.com/fairlease/fairlease/policy"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestBadArguments(t *testing.T) {
	gate := must(fairlease.New(fairlease.Config{}))
	defer gate.Close()
	pool := must(pgxpool.New(t.Context(), "postgres://app@127.0.0.1/app")) // it never connects
	defer pool.Close()
	_, noGate := pgxgate.New(nil, pool, pgxgate.Config{})
	_, noPool := pgxgate.New(gate, nil, pgxgate.Config{})
	_, negative := pgxgate.New(gate, pool, pgxgate.Config{MaxWait: -time.Second})
	if noGate == nil || noPool == nil || negative == nil {
		t.Errorf("no gate: %v; no pool: %v; a negative wait: %v", noGate, noPool, negative)
	}
}

func TestPool(t *testing.T) {
	url := testenv.Postgres(t).NewDatabase(t)
	gate := must(fairlease.New(fairlease.Config{
		Defaults: policy.Policy{Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}}},
		Tenants: map[string]policy.Policy{"paced": {
			Rates: map[string]policy.Rate{policy.Queries: {Limit: 20, Per: time.Second, Burst: 1}},
		}},
	}))
	defer gate.Close()
	pool := must(pgxpool.New(t.Context(), url))
	defer pool.Close()
	db, ctx := must(pgxgate.New(gate, pool, pgxgate.Config{})), pgxgate.WithTenant(t.Context(), "acme")
	held := func() int64 { return gate.Usage(ctx, "acme").Permits.InFlight }
	must(db.Exec(ctx, "CREATE TABLE t (n int)"))
	const many, kill = "SELECT generate_series(1, 10000)", "SELECT pg_terminate_backend(pg_backend_pid())"

	// Each case calls holding where it should have the permit.
	var holding func()
	for name, c := range map[string]struct {
		fails bool
		work  func() error
	}{
		"broken connection": {true, func() error { _, err := db.Exec(ctx, kill); return err }},
		"bad query":         {true, func() error { _, err := db.Query(ctx, "SELEC"); return err }},
		"no row":            {true, func() error { return db.QueryRow(ctx, "SELECT 1 WHERE false").Scan(new(int)) }},
		"rows read": {false, func() error {
			rows := must(db.Query(ctx, many))
			for holding(); rows.Next(); {
				must(rows.Values())
			}
			return rows.Err()
		}},
		"rows closed unread": {false, func() error { rows := must(db.Query(ctx, many)); holding(); rows.Close(); return rows.Err() }},
		"bad scan":           {true, func() error { rows := must(db.Query(ctx, many)); rows.Next(); return rows.Scan(new(time.Time)) }},
		"copy": {false, func() error {
			_, err := db.CopyFrom(ctx, pgx.Identifier{"t"}, []string{"n"}, pgx.CopyFromRows([][]any{{1}}))
			return err
		}},
		"batch": {true, func() error {
			var b pgx.Batch
			b.Queue("SELECT 1/0")
			results := db.SendBatch(ctx, &b)
			holding()
			return results.Close()
		}},
		"transaction begun by a batch": {false, func() error {
			var b pgx.Batch
			b.BeginTx(pgx.TxOptions{})
			results := db.SendBatch(ctx, &b)
			err := results.Close()
			holding()
			return errors.Join(err, results.Tx().Commit(ctx))
		}},
		"broken transaction": {true, func() error {
			return pgx.BeginFunc(ctx, db, func(tx pgx.Tx) error {
				must(tx.Exec(ctx, "SELECT 1"))
				holding()
				_, err := tx.Exec(ctx, kill)
				return err
			})
		}},
		"panic": {true, func() (err error) {
			defer func() { err, _ = recover().(error) }()
			return db.AcquireFunc(ctx, func(*pgxpool.Conn) error { holding(); panic(errors.New("boom")) })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			holding = func() {
				if n := held(); n != 1 {
					t.Errorf("%d permits during the work", n)
				}
			}
			if err := c.work(); (err != nil) != c.fails || held() != 0 {
				t.Fatalf("error %v, %d permits left", err, held())
			}
		})
	}

	t.Run("abandoned rows", func(t *testing.T) {
		request, cancel := context.WithCancel(ctx)
		defer must(db.Query(request, many)).Close()
		cancel()
		testenv.Eventually(t, time.Minute, "the permit", func() bool { return held() == 0 })
	})
	t.Run("refusals", func(t *testing.T) {
		tx := must(db.Begin(ctx))
		defer func() { _ = tx.Rollback(ctx) }()
		hasty := must(pgxgate.New(gate, pool, pgxgate.Config{MaxWait: 10 * time.Millisecond}))
		for ctx, want := range map[context.Context]fairlease.Reason{ctx: fairlease.CapacityExceeded, t.Context(): fairlease.InvalidTenant} {
			rows, _ := hasty.Query(ctx, many)
			_, err := pgx.CollectRows(rows, pgx.RowTo[int])
			if r, ok := errors.AsType[*fairlease.Refusal](err); !ok || r.Reason != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
	t.Run("a rate is waited for", func(t *testing.T) {
		start := time.Now()
		for range 5 {
			must(db.Exec(pgxgate.WithTenant(ctx, "paced"), "SELECT 1"))
		}
		if took := time.Since(start); took < 190*time.Millisecond {
			t.Errorf("five queries at 20 a second took %v", took)
		}
	})
}
