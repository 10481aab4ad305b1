package ledger_test

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

var quiet = slog.New(slog.DiscardHandler)

// rig is a database that can be down or lose its replies, on a virtual clock.
type rig struct {
	*sqlstore.Store
	t          *testing.T
	down, mute atomic.Bool
}

func onRig(t *testing.T, f func(t *testing.T, db *rig)) {
	synctest.Test(t, func(t *testing.T) {
		store, err := sqlite.Open(t.TempDir())
		ok(t, err)
		t.Cleanup(func() { ok(t, store.Close()) })
		f(t, &rig{Store: store, t: t})
	})
}

func (db *rig) InsertUsage(ctx context.Context, writer string, seq int64, records []accounting.Record) error {
	if db.down.Load() {
		return sqlstore.ErrUnavailable
	}
	if err := db.Store.InsertUsage(ctx, writer, seq, records); err != nil || !db.mute.Load() {
		return err
	}
	return sqlstore.ErrUnavailable
}

func (db *rig) open(cfg ledger.Config) *ledger.Ledger {
	cfg.Logger = quiet
	l, err := ledger.Open(db, cfg)
	ok(db.t, err)
	db.t.Cleanup(func() { _ = l.Close() })
	return l
}

func config(l *ledger.Ledger) fairlease.Config {
	return fairlease.Config{Ledger: l, Logger: quiet, Defaults: policy.Policy{
		Budgets:     map[string]policy.Budget{"tokens": {Limit: 100}},
		Rates:       map[string]policy.Rate{"calls": {Limit: policy.Unlimited}},
		Concurrency: map[string]policy.Concurrency{"query": {Requests: 1}},
	}}
}

func (db *rig) gate(l *ledger.Ledger) *fairlease.Gate {
	gate, err := fairlease.New(config(l))
	ok(db.t, err)
	db.t.Cleanup(func() { _ = gate.Close() })
	return gate
}

// sum returns the total of the booked records that match, and their number.
func (db *rig) sum(match func(accounting.Record) bool) (total accounting.Record, n int) {
	ok(db.t, db.Records(db.t.Context(), sqlstore.UsageFilter{}, func(r accounting.Record) error {
		if match(r) {
			sqlstore.Fold(&total, r)
			total.Costs, n = r.Costs, n+1
		}
		return nil
	}))
	return total, n
}

func (db *rig) meter(name string) accounting.Record {
	total, _ := db.sum(func(r accounting.Record) bool { return r.Meter == name })
	return total
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func metric(t *testing.T, l *ledger.Ledger, name string) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(l.Collector())
	families, err := registry.Gather()
	ok(t, err)
	for _, f := range families {
		if m := f.GetMetric()[0]; f.GetName() == "fairlease_ledger_"+name {
			return m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	t.Fatal("no metric", name)
	return 0
}

func tokens(n int64) []fairlease.Cost { return []fairlease.Cost{{Meter: "tokens", Units: n}} }

func TestPermitsAndBilling(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		l := db.open(ledger.Config{})
		gate := db.gate(l)
		gate.Admit("=1+1", policy.DeviceMetrics, 9)
		request := fairlease.Request{Tenant: "acme", Surface: "query", Costs: tokens(10), Operation: "@sum"}
		first, err := gate.Acquire(t.Context(), request)
		ok(t, err)
		_, err = gate.Acquire(t.Context(), request)
		equal(t, "refused", err != nil, true)
		time.AfterFunc(3*time.Second, func() { _ = first.Release(tokens(4)...) })
		_, err = control.Of(gate).Issue(t.Context(), control.Request{Tenant: "acme", Surface: "query", MaxWait: time.Minute}, time.Second)
		ok(t, err)
		time.Sleep(1100 * time.Millisecond)
		ok(t, errors.Join(gate.Close(), l.Close()))

		of := func(o accounting.Outcome) accounting.Record {
			total, n := db.sum(func(r accounting.Record) bool { return r.Outcome == o })
			equal(t, string(o), n, 1)
			return total
		}
		equal(t, "duration", of(accounting.Fast).Duration, 3*time.Second)
		equal(t, "actual cost", of(accounting.Fast).Costs["tokens"], 4)
		equal(t, "wait", of(accounting.Queued).Wait, 3*time.Second)
		equal(t, "cost asked for", of(accounting.Rejected).Costs["tokens"], 10)
		equal(t, "tokens", db.meter("tokens").Counts, accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 4, ShedCalls: 1, ShedUnits: 10})
		equal(t, "billable", db.meter("tokens").BillableUnits, 4)
		equal(t, "not billable", db.meter(policy.DeviceMetrics).BillableUnits, 0)

		var out bytes.Buffer
		equal(t, "bad format", errors.Is(ledger.Export(t.Context(), db.Store, sqlstore.UsageFilter{}, "xml", &out), sqlstore.ErrInvalid), true)
		ok(t, ledger.Export(t.Context(), db.Store, sqlstore.UsageFilter{}, ledger.CSV, &out))
		equal(t, "text stays text", strings.Contains(out.String(), "\n'=1+1,") && strings.Contains(out.String(), ",'@sum,"), true)
		rows, err := csv.NewReader(&out).ReadAll()
		ok(t, err)
		ok(t, ledger.Export(t.Context(), db.Store, sqlstore.UsageFilter{}, ledger.NDJSON, &out))
		equal(t, "lines", strings.Count(out.String(), "\n"), len(rows)-1)
	})
}

func TestJanuaryKeepsItsUsage(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		february := time.Date(2000, 2, 1, 0, 0, 0, 0, time.UTC)
		time.Sleep(time.Until(february) - 300*time.Millisecond)
		l := db.open(ledger.Config{})
		gate := db.gate(l)
		late, err := gate.Acquire(t.Context(), fairlease.Request{Tenant: "acme", Surface: "query", Costs: tokens(10)})
		ok(t, err)
		gate.Admit("acme", "tokens", 5)
		gate.Admit("quiet", "tokens", 1)
		time.Sleep(400 * time.Millisecond)
		gate.Admit("acme", "tokens", 7)
		ok(t, late.Release(tokens(20)...))
		gate.Admit("acme", "tokens", 2)
		ok(t, errors.Join(gate.Close(), l.Close()))
		for period, want := range map[string]int64{"2000-01": 26, "2000-02": 9} {
			total, _ := db.sum(func(r accounting.Record) bool { return r.Period == period && r.At.Format("2006-01") == period })
			equal(t, period, total.AdmittedUnits, want)
		}
	})
}

func TestCrashWithLostReplyAndDamage(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		dir, image := t.TempDir(), t.TempDir()
		db.mute.Store(true)
		gate := db.gate(db.open(ledger.Config{SpoolDir: dir}))
		for _, units := range []int64{1, 20, 300} {
			gate.Admit("acme", "calls", units)
			time.Sleep(2 * time.Second)
		}
		synctest.Wait()
		ok(t, os.CopyFS(image, os.DirFS(dir))) // what kill -9 would leave
		files, _ := filepath.Glob(filepath.Join(image, "0", "*.batch"))
		equal(t, "files", len(files), 3)
		ok(t, os.Truncate(files[1], 40))
		equal(t, "booked without a reply", db.meter("calls").AdmittedUnits, 1)

		db.mute.Store(false)
		next := db.open(ledger.Config{SpoolDir: image})
		ok(t, next.Sync(t.Context()))
		equal(t, "booked", db.meter("calls").AdmittedUnits, 301)
		equal(t, "damaged", metric(t, next, "damaged_batches_total"), 1)
	})
}

func TestFullSpoolFoldsAndSurvivesARestart(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		cfg := ledger.Config{SpoolDir: t.TempDir(), SpoolBytes: 64 << 10}
		db.down.Store(true)
		l := db.open(cfg)
		gate := db.gate(l)
		for range 60 {
			gate.Admit("acme", "calls", 2)
			time.Sleep(time.Second)
		}
		equal(t, "within its size", metric(t, l, "spool_bytes") <= 64<<10, true)
		ok(t, errors.Join(gate.Close(), l.Close()))
		db.down.Store(false)
		ok(t, db.open(cfg).Sync(t.Context()))
		total, n := db.sum(func(accounting.Record) bool { return true })
		equal(t, "units", total.AdmittedUnits, 120)
		equal(t, "folded", n > 10 && n < 30, true)
	})
}

func TestUnwritableDisk(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		dir := t.TempDir()
		db.down.Store(true)
		l := db.open(ledger.Config{SpoolDir: dir})
		ok(t, os.RemoveAll(filepath.Join(dir, "0")))
		equal(t, "admitted", db.gate(l).Admit("acme", "calls", 3).Allowed, true)
		time.Sleep(3 * time.Second)
		equal(t, "counted", metric(t, l, "spool_errors_total") > 0, true)
		db.down.Store(false)
		ok(t, l.Sync(t.Context()))
		equal(t, "units", db.meter("calls").AdmittedUnits, 3)

		db.down.Store(true)
		l.Append(accounting.Record{Tenant: "acme", At: time.Now(), Meter: "calls"})
		equal(t, "Close reports the loss", l.Close() != nil, true)
	})
}

func TestFloodFolds(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		l := db.open(ledger.Config{})
		r := accounting.Record{Tenant: "loud", At: time.Now(), Surface: "query", Outcome: accounting.Rejected, Permits: 1, Operation: "op"}
		for range 100_000 {
			l.Append(r)
		}
		r.Tenant = "calm"
		l.Append(r)
		ok(t, l.Close())
		total, n := db.sum(func(r accounting.Record) bool { return r.Tenant == "loud" })
		equal(t, "permits", total.Permits, 100_000)
		equal(t, "bounded", n > 2000 && n < 2010, true)
		_, n = db.sum(func(r accounting.Record) bool { return r.Tenant == "calm" && r.Operation == "op" })
		equal(t, "a neighbour's detail", n, 1)
	})
}

func spend(gate *fairlease.Gate, most int) (n int) {
	for n < most && gate.Admit("acme", "tokens", 1).Allowed {
		n++
	}
	return n
}

func TestRestartKeepsBudgets(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		l := db.open(ledger.Config{})
		gate := db.gate(l)
		spend(gate, 70)
		ok(t, errors.Join(gate.Close(), l.Close()))
		gate = db.gate(db.open(ledger.Config{}))
		synctest.Wait()
		equal(t, "left", spend(gate, 1000), 30)
	})
}

func TestEmptyRedisIsReseeded(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		c := sim.NewCluster(t, 2, config(db.open(ledger.Config{})), sim.LAN, 1)
		spend(c.Gates[0], 70)
		time.Sleep(80 * time.Second) // until no node remembers the count
		c.Redis.Wipe()
		time.Sleep(2 * time.Second)
		equal(t, "left", spend(c.Gates[1], 1000), 30)

		_, err := c.Gates[1].Acquire(t.Context(), fairlease.Request{Tenant: "leak", Surface: "ingest", Costs: tokens(100)})
		ok(t, err)
		for _, step := range []struct {
			how    wire.Rebuild
			admits bool
		}{{wire.Raise, false}, {wire.Set, true}} {
			_, err = control.Of(c.Gates[0]).Rebuild(t.Context(), "leak", step.how)
			ok(t, err)
			equal(t, string(step.how), c.Gates[0].Admit("leak", "tokens", 1).Allowed, step.admits)
		}
		c.RequireHealthy()
	})
}

func TestPermitsFoldOnlyBehindABacklog(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		l := db.open(ledger.Config{})
		foldedAtAThousandASecond := func(seconds int) float64 {
			for range seconds * 10 {
				for range 100 {
					l.Append(accounting.Record{Tenant: "acme", At: time.Now(), Surface: "query", Outcome: accounting.Fast, Permits: 1})
				}
				time.Sleep(100 * time.Millisecond)
			}
			return metric(t, l, "folded_records_total")
		}
		equal(t, "folded while the database keeps up", foldedAtAThousandASecond(4), 0)
		db.down.Store(true)
		equal(t, "folded while it is down", foldedAtAThousandASecond(6) > 0, true)
	})
}

func TestWhatASecondProcessLeftIsBooked(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		cfg := ledger.Config{SpoolDir: t.TempDir()}
		db.down.Store(true)
		sharers := []*ledger.Ledger{db.open(cfg), db.open(cfg), db.open(cfg)}
		for range 2 {
			for i, units := range []int64{1, 10, 100} {
				sharers[i].Append(accounting.Record{Tenant: "acme", At: time.Now(), Meter: "calls", Counts: accounting.Counts{AdmittedUnits: units}})
			}
			time.Sleep(time.Second)
		}
		ok(t, errors.Join(sharers[0].Close(), sharers[1].Close()))
		next := db.open(cfg)
		equal(t, "batches taken on, without those of a live process", metric(t, next, "spool_bytes"), 4*4096)

		db.down.Store(false)
		ok(t, errors.Join(next.Sync(t.Context()), sharers[2].Sync(t.Context())))
		equal(t, "units", db.meter("calls").AdmittedUnits, 222)
		files, _ := filepath.Glob(filepath.Join(cfg.SpoolDir, "*", "*.batch"))
		equal(t, "files left", len(files), 0)
	})
}
