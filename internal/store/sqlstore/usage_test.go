package sqlstore_test

import (
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

type records = []accounting.Record

var newYear = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func admitted(tenant string, after time.Duration, units int64) accounting.Record {
	return accounting.Record{
		Tenant: tenant, At: newYear.Add(after), Meter: "calls", BillableUnits: units,
		Counts: accounting.Counts{AdmittedCalls: 1, AdmittedUnits: units},
	}
}

func permit(outcome accounting.Outcome, wait time.Duration) accounting.Record {
	return accounting.Record{
		Tenant: "acme", At: newYear, Surface: "query", Outcome: outcome, Permits: 1, Wait: wait, Costs: map[string]int64{"calls": 7},
	}
}

func (db database) records(t *testing.T, f sqlstore.UsageFilter) (all records) {
	t.Helper()
	ok(t, db.Records(t.Context(), f, func(r accounting.Record) error { all = append(all, r); return nil }))
	return all
}

func testUsageBookedOnce(t *testing.T, db database) {
	r := admitted("acme", 0, 5)
	r.Period = "2026-01"
	var nodes sync.WaitGroup
	for node := range 4 {
		store := db.open()
		ok(t, store.Ready(t.Context()))
		nodes.Go(func() {
			for _, seq := range []int64{1, 1, 2, 1, 3} {
				if err := store.InsertUsage(t.Context(), fmt.Sprint(node/2), seq, records{r}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	nodes.Wait()
	equal(t, len(db.records(t, sqlstore.UsageFilter{})), 6)
	var spent []accounting.Spend
	ok(t, db.Spent(t.Context(), "", func(s accounting.Spend) { spent = append(spent, s) }))
	equal(t, spent, []accounting.Spend{{Tenant: "acme", Meter: "calls", Period: "2026-01", Units: 30}})

	odd := permit(accounting.Fast, 0)
	odd.Tenant, odd.Operation = "odd", "a\x00\xff"
	ok(t, db.InsertUsage(t.Context(), "w", 1, records{odd, admitted("acme", 0, math.MaxInt64)}))
	equal(t, must(db.History(t.Context(), "odd", 5))(t)[0].Operation, "a\uFFFD\uFFFD")
	equal(t, must(db.Report(t.Context(), sqlstore.ReportQuery{}))(t).Items[0].AdmittedUnits, math.MaxInt64)
}

func testUsageReportAndRollUp(t *testing.T, db database) {
	const midnight = 18*time.Hour + 15*time.Minute // in Kathmandu
	booked := records{
		permit(accounting.Fast, 0), permit(accounting.Fast, 0), permit(accounting.Rejected, time.Hour),
		permit(accounting.Queued, time.Second), permit(accounting.Queued, 3*time.Second),
		admitted("acme", midnight-2*time.Second, 1), admitted("acme", midnight-time.Second, 2), admitted("acme", midnight, 40),
	}
	ok(t, db.InsertUsage(t.Context(), "w", 1, booked))
	equal(t, db.records(t, sqlstore.UsageFilter{Tenant: "acme"}), booked)

	query := sqlstore.ReportQuery{Bucket: policy.Day, Zone: must(time.LoadLocation("Asia/Kathmandu"))(t)}
	before := must(db.Report(t.Context(), query))(t).Items
	equal(t, []int64{before[0].AdmittedUnits, before[1].AdmittedUnits, before[2].BillableUnits}, []int64{3, 0, 40})
	equal(t, before[1].PermitStats, sqlstore.PermitStats{Fast: 2, Queued: 2, Rejected: 1, QueuedShare: 0.5, MeanWaitMS: 2000})

	for range 2 {
		ok(t, db.open().RollUp(t.Context(), newYear.Add(midnight+time.Minute)))
	}
	equal(t, must(db.Report(t.Context(), query))(t).Items, before)
	equal(t, must(db.History(t.Context(), "acme", 10))(t), booked[7:])
	rolled := db.records(t, sqlstore.UsageFilter{})
	equal(t, []int64{int64(len(rolled)), rolled[0].Permits, rolled[3].AdmittedUnits, rolled[4].AdmittedUnits}, []int64{5, 2, 3, 40})

	fails(t, errOf(db.Report(t.Context(), sqlstore.ReportQuery{Bucket: "week"})), sqlstore.ErrInvalid, "bucket")
	fails(t, errOf(db.Report(t.Context(), sqlstore.ReportQuery{After: "?"})), sqlstore.ErrInvalid, "after")
}

func testUsageOfManyTenants(t *testing.T, db database) {
	const tenants = 10_050 // over a page of a report
	for from := 0; from < tenants; from += 500 {
		var some records
		for i := from; i < min(from+500, tenants); i++ {
			r := admitted(fmt.Sprint("t", i), 3*time.Second, 1)
			r.ShedCalls = int64(i)
			some = append(some, r)
		}
		ok(t, db.InsertUsage(t.Context(), "w", int64(from+1), some))
	}
	first := must(db.Report(t.Context(), sqlstore.ReportQuery{}))(t)
	second := must(db.Report(t.Context(), sqlstore.ReportQuery{After: first.Next}))(t)
	equal(t, []int{len(first.Items), len(second.Items), len(second.Next)}, []int{10_000, 50, 0})
	equal(t, len(db.records(t, sqlstore.UsageFilter{})), tenants)

	ok(t, db.InsertUsage(t.Context(), "other", 1, records{admitted("t10049", 7*time.Second, 9), permit(accounting.Queued, time.Second)}))
	minute := sqlstore.Window{From: newYear, To: newYear.Add(time.Minute), Step: 5 * time.Second}
	top := must(db.Noisy(t.Context(), 2, minute))(t)
	equal(t, []string{top[0].Tenant, top[1].Tenant}, []string{"t10049", "t10048"})
	equal(t, []int64{top[0].Total.ShedCalls, top[0].Total.AdmittedUnits}, []int64{10049, 10})
	equal(t, top[0].Points[1].AdmittedUnits, 9)
	equal(t, must(db.Traffic(t.Context(), "t10049", minute))(t), top[:1])
	for _, tenant := range []string{"", "acme"} {
		equal(t, must(db.Waits(t.Context(), tenant, minute))(t)[0].MeanWaitMS, 1000)
	}
	fails(t, errOf(db.Noisy(t.Context(), 2, sqlstore.Window{})), sqlstore.ErrInvalid, "step")
}

func testLevelsAndCrossings(t *testing.T, db database) {
	g := sqlstore.Gauge{Tenant: "acme", Dimension: "nodes"}
	for _, value := range []int64{5, 9, 3} {
		ok(t, db.PutGauge(t.Context(), g, value, func(present int64) bool { return present < value }))
	}
	for after, want := range map[int64]int{0: 1, 2: 0, 99: 1} {
		levels, _, err := db.Gauges(t.Context(), after)
		ok(t, err)
		if len(levels) != want || want == 1 && levels[0].Value != 9 {
			t.Errorf("after %d: %+v", after, levels)
		}
	}
	one := []sqlstore.Gauge{g}
	equal(t, must(db.Cross(t.Context(), ada, one))(t), one)
	equal(t, must(db.open().Cross(t.Context(), ada, one))(t), nil)
	equal(t, must(db.Crossed(t.Context()))(t), map[sqlstore.Gauge]bool{g: true})
	ok(t, db.Rearm(t.Context(), ada, one))
	equal(t, must(db.Cross(t.Context(), ada, one))(t), one)
	equal(t, len(db.relations(t, "acme")), 2)
}

// BenchmarkMonthReport reads the month of a tenant that has all of a million records.
func BenchmarkMonthReport(b *testing.B) {
	const total, batch, month = 1_000_000, 1000, 31 * 24 * time.Hour
	for name, open := range map[string]func(*testing.B) (*sqlstore.Store, error){
		"sqlite":   func(b *testing.B) (*sqlstore.Store, error) { return sqlite.Open(b.TempDir()) },
		"postgres": func(b *testing.B) (*sqlstore.Store, error) { return postgres.Open(testenv.Postgres(b).NewDatabase(b)) },
	} {
		b.Run(name, func(b *testing.B) {
			store, err := open(b)
			if err != nil {
				b.Fatal(err)
			}
			defer store.Close()
			start, some := time.Now(), make(records, batch)
			for seq := range total / batch {
				for i := range some {
					some[i] = admitted("acme", time.Duration(seq*batch+i)*(month/total), 1)
					some[i].Meter = fmt.Sprint("meter", i%5)
				}
				if err := store.InsertUsage(b.Context(), "w", int64(seq+1), some); err != nil {
					b.Fatal(err)
				}
			}
			booking := time.Since(start)
			query := sqlstore.ReportQuery{UsageFilter: sqlstore.UsageFilter{Tenant: "acme", From: newYear, To: newYear.Add(month)}}
			for b.Loop() {
				if report, err := store.Report(b.Context(), query); err != nil || len(report.Items) != 31*24*5 {
					b.Fatal(len(report.Items), err)
				}
			}
			b.ReportMetric(total/booking.Seconds(), "booked/s")
		})
	}
}

// BenchmarkBookTenants books a second's totals of 10,000 tenants from each of four
// nodes at once.
func BenchmarkBookTenants(b *testing.B) {
	const nodes, tenants, part = 4, 10_000, 1000
	url := testenv.Postgres(b).NewDatabase(b)
	store, err := postgres.Open(url)
	if err != nil {
		b.Fatal(err)
	}
	defer store.Close()
	for second := 0; b.Loop(); second++ {
		var booking errgroup.Group
		for node := range nodes {
			booking.Go(func() (err error) {
				some := make(records, part)
				for p := 0; p < tenants/part && err == nil; p++ {
					for i := range some {
						id := (p*part + i + node*tenants/nodes) % tenants
						some[i] = admitted(fmt.Sprintf("tenant-%07d", id), time.Duration(second)*time.Second, 1)
					}
					err = store.InsertUsage(b.Context(), fmt.Sprint(node), int64(second*tenants+p+1), some)
				}
				return err
			})
		}
		if err := booking.Wait(); err != nil {
			b.Fatal(err)
		}
	}
	booked := float64(b.N * nodes * tenants)
	b.ReportMetric(booked/b.Elapsed().Seconds(), "booked/s")

	conn, err := pgx.Connect(b.Context(), url)
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close(b.Context())
	var bytes float64
	if err := conn.QueryRow(b.Context(), `SELECT pg_total_relation_size('fairlease_usage')`).Scan(&bytes); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(bytes/booked, "disk-B/record")
}
