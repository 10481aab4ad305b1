package capacity_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

const interval = capacity.DefaultInterval

var quiet = slog.New(slog.DiscardHandler)

type database struct {
	*sqlstore.Store
	failing atomic.Bool
}

func (db *database) Cross(ctx context.Context, actor string, gauges []sqlstore.Gauge) ([]sqlstore.Gauge, error) {
	if db.failing.Load() {
		return nil, sqlstore.ErrUnavailable
	}
	return db.Store.Cross(ctx, actor, gauges)
}

func (db *database) crossings(t *testing.T, dimension string) int {
	t.Helper()
	filter := sqlstore.AuditFilter{Subject: "system:capacity-monitor", Relation: "capacity." + dimension + ".threshold_crossed"}
	list, err := db.Audit(t.Context(), filter, sqlstore.Page{})
	ok(t, err)
	return len(list.Items)
}

func setUp(t *testing.T) (*database, fairlease.Config) {
	store, err := sqlite.Open(t.TempDir())
	ok(t, err)
	t.Cleanup(func() { ok(t, store.Close()) })
	file, err := policy.Load("../../../examples/capacity.yaml")
	ok(t, err)
	return &database{Store: store}, fairlease.Config{Defaults: file.Defaults, Logger: quiet}
}

func newGate(t *testing.T, cfg fairlease.Config) *fairlease.Gate {
	gate, err := fairlease.New(cfg)
	ok(t, err)
	t.Cleanup(func() { _ = gate.Close() })
	return gate
}

func watch(t *testing.T, gate *fairlease.Gate, db *database, every time.Duration) (w *capacity.Watch, stop func()) {
	w, err := capacity.New(control.Of(gate), db, capacity.Config{Interval: every, MaxTenantSeries: 2, Logger: quiet})
	ok(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { w.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return w, stop
}

func reading(w *capacity.Watch, tenant, dimension string) capacity.Reading {
	if s := w.Snapshot(); s != nil {
		for _, r := range s.Of(tenant).Dimensions {
			if r.Dimension == dimension {
				return r
			}
		}
	}
	return capacity.Reading{}
}

func metric(t *testing.T, w *capacity.Watch, name string) (sum float64, tenants int) {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(w)
	families, err := registry.Gather()
	ok(t, err)
	seen := map[string]bool{}
	for _, f := range families {
		for _, m := range f.GetMetric() {
			if f.GetName() == "fairlease_capacity_"+name {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
				if labels := m.GetLabel(); len(labels) > 0 {
					seen[labels[1].GetValue()] = true
				}
			}
		}
	}
	return sum, len(seen)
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
		t.Errorf("%s: %+v, want %+v", what, got, want)
	}
}

func reason(err error) fairlease.Reason {
	if r, refused := errors.AsType[*fairlease.Refusal](err); refused {
		return r.Reason
	} else if err != nil {
		return fairlease.Reason(err.Error())
	}
	return ""
}

func TestExampleOnOneNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, cfg := setUp(t)
		gate := newGate(t, cfg)
		w, stop := watch(t, gate, db, interval)
		equal(t, "watching refuses nothing", gate.Admit("acme", "sse_fanout", 1e6).Allowed, true)
		time.Sleep(interval - time.Second)
		equal(t, "before the first sample", w.Snapshot(), nil)
		time.Sleep(2 * time.Second)
		for name, target := range map[string]float64{
			"nodes": 10_000, "sse_fanout": 1000, "secret_reads": 10_000, "mediated_sessions": 500,
			"observability_ingest": 5 << 20, "action_executions": 1000,
		} {
			equal(t, name, reading(w, "acme", name).Target, target)
			equal(t, name, reading(w, "acme", name).Used, 0)
		}

		for i := range 9 {
			gate.Admit(fmt.Sprint("t", i), policy.IngestBytes, 15)
		}
		gate.Admit("acme", policy.IngestBytes, 1500)
		gate.Admit("acme", "sse_fanout", 12_000)
		time.Sleep(interval)
		equal(t, "ratio", reading(w, "acme", "sse_fanout").Ratio, 0.8)
		equal(t, "crossings", db.crossings(t, "sse_fanout"), 1)
		equal(t, "outliers", [2]bool{w.Snapshot().Of("acme").Outlier, w.Snapshot().Of("t1").Outlier}, [2]bool{true, false})
		used, tenants := metric(t, w, "used")
		equal(t, "the total over bounded series", [2]float64{used, float64(tenants)}, [2]float64{800 + 100 + 9, 3})

		stop()
		watch(t, gate, db, interval)
		time.Sleep(interval + time.Second)
		gate.Admit("acme", "sse_fanout", 14_000)
		time.Sleep(interval)
		equal(t, "crossings after a restart's first sample", db.crossings(t, "sse_fanout"), 1)
	})
}

func TestOneEntryForEachCrossing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, cfg := setUp(t)
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		a, stopA := watch(t, c.Gates[0], db, interval)
		b, _ := watch(t, c.Gates[1], db, interval)
		report := func(value int64, want int) {
			t.Helper()
			ok(t, b.Report(t.Context(), "acme", "nodes", value))
			time.Sleep(interval + 3*time.Second)
			equal(t, fmt.Sprint("entries at ", value), db.crossings(t, "nodes"), want)
		}
		report(7999, 0)
		report(8000, 1)
		equal(t, "the other node's view", reading(a, "acme", "nodes").Ratio, 0.8)
		stopA()
		report(7500, 1)
		report(20_000, 1)
		report(7499, 1)
		db.failing.Store(true)
		report(9000, 1)
		failures, _ := metric(t, b, "crossing_record_failures_total")
		equal(t, "failures are counted", failures > 0, true)
		db.failing.Store(false)
		report(9000, 2)
		c.RequireHealthy()
	})
}

func TestHardLevels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, cfg := setUp(t)
		cfg.Defaults.Levels = map[string]policy.Amount{"seats": 10, control.Storage: 100}
		w, _ := watch(t, newGate(t, cfg), db, interval)
		other := newGate(t, cfg)
		watch(t, other, db, interval)
		report := func(dimension string, value int64) fairlease.Reason {
			defer time.Sleep(time.Second)
			return reason(w.Report(t.Context(), "acme", dimension, value))
		}
		equal(t, "at the limit", report("seats", 10), "")
		equal(t, "over it", report("seats", 11), fairlease.CapacityExceeded)
		equal(t, "a typing error", report("saets", 1), fairlease.UnknownMeter)
		equal(t, "negative", report("seats", -1), fairlease.InvalidRequest)

		ingest := func(want fairlease.Reason) {
			t.Helper()
			equal(t, "meter", other.Admit("acme", policy.IngestBytes, 1).Reason, want)
			_, err := other.Acquire(t.Context(), fairlease.Request{Tenant: "acme", Surface: "ingest"})
			equal(t, "permit", reason(err), want)
			_, err = other.Acquire(t.Context(), fairlease.Request{Tenant: "acme", Surface: "retention"})
			ok(t, err)
		}
		ingest("")
		equal(t, "over the storage limit", report(control.Storage, 150), fairlease.CapacityExceeded)
		ingest(fairlease.CapacityExceeded)
		equal(t, "falling", report(control.Storage, 120), "")
		ingest(fairlease.CapacityExceeded)
		equal(t, "under it", report(control.Storage, 99), "")
		ingest("")
	})
}

func TestSurveyOfRedis(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		db, cfg := setUp(t)
		rdb := redis.NewClient(&redis.Options{Addr: addr})
		t.Cleanup(func() { _ = rdb.Close() })
		cfg.Redis, cfg.RedisTimeout = rdb, time.Minute
		a, b := newGate(t, cfg), newGate(t, cfg)
		a.Usage(t.Context(), "acme")
		equal(t, "slots keys", strings.Join(rdb.Keys(t.Context(), "*:slots:*").Val(), " "), "")

		for _, gate := range []*fairlease.Gate{a, b} {
			_, err := gate.Acquire(t.Context(), fairlease.Request{Tenant: "a:{b}", Surface: "action_executions"})
			ok(t, err)
			gate.Admit("a:{b}", "secret_reads", 21)
		}
		testenv.Eventually(t, time.Minute, "both nodes' counts", func() bool {
			s, err := control.Of(a).Snapshot(t.Context(), true)
			return err == nil && s.Admitted["a:{b}"]["secret_reads"] == 42
		})
		first, _ := watch(t, a, db, time.Second)
		second, _ := watch(t, b, db, time.Second)
		testenv.Eventually(t, time.Minute, "both nodes to see both permits", func() bool {
			return min(reading(first, "a:{b}", "action_executions").Used, reading(second, "a:{b}", "action_executions").Used) == 2
		})
		equal(t, "errors", sim.Metric(t, a, "fairlease_sync_errors_total")+sim.Metric(t, b, "fairlease_sync_errors_total"), 0)
	})
}

func TestAnOutlierAmongFewTenants(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, cfg := setUp(t)
		gate := newGate(t, cfg)
		w, _ := watch(t, gate, db, interval)
		time.Sleep(interval + time.Second)
		flagged := func(acme, other int64) bool {
			gate.Admit("acme", policy.IngestBytes, acme)
			if other > 0 {
				gate.Admit("other", policy.IngestBytes, other)
			}
			time.Sleep(interval)
			equal(t, "the other", w.Snapshot().Of("other").Outlier, false)
			return w.Snapshot().Of("acme").Outlier
		}
		equal(t, "alone", flagged(1500, 0), false)
		equal(t, "under four times the other", flagged(590, 150), false)
		equal(t, "over it", flagged(610, 150), true)
	})
}
