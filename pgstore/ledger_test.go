package pgstore_test

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/pgstore"
	"github.com/fairlease/fairlease/policy"
)

func TestLedgerOutlivesAnOutageAndARestart(t *testing.T) {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server, dir, quiet := testenv.Postgres(t), t.TempDir(), slog.New(slog.DiscardHandler)
	url := server.NewDatabase(t)
	run := func(f func(*fairlease.Gate, *pgstore.Store)) {
		pool, err := pgxpool.New(t.Context(), url)
		ok(err)
		defer pool.Close()
		store := pgstore.New(pool)
		ledger, err := store.OpenLedger(pgstore.LedgerConfig{SpoolDir: dir, Logger: quiet})
		ok(err)
		gate, err := fairlease.New(fairlease.Config{Store: store, Ledger: ledger, Logger: quiet, Defaults: policy.Policy{
			Budgets: map[string]policy.Budget{"tokens": {Limit: 100, Period: policy.Lifetime}},
		}})
		ok(err)
		f(gate, store)
		ok(errors.Join(gate.Close(), ledger.Close(), store.Close()))
	}

	server.Stop()
	run(func(gate *fairlease.Gate, _ *pgstore.Store) { ok(gate.Admit("acme", "tokens", 100).Err()) })
	server.Start()
	run(func(gate *fairlease.Gate, store *pgstore.Store) {
		ok(gate.Reconcile(t.Context()))
		var units int64
		ok(store.Records(t.Context(), "acme", time.Time{}, time.Time{}, func(r accounting.Record) error {
			units += r.BillableUnits
			return nil
		}))
		if d := gate.Admit("acme", "tokens", 1); units != 100 || d.Reason != fairlease.BudgetExhausted {
			t.Errorf("booked %d, and then %+v", units, d)
		}
	})
}
