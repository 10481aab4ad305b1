package accounting_test

import (
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/accounting"
)

const admittedUnits, inFlight = "fairlease_admitted_units_total", "fairlease_queries_in_flight"

func admit(book *accounting.Book, tenant string, units int64) {
	book.Add(tenant, "calls", accounting.Counts{AdmittedUnits: units})
}

// seriesOf scrapes the book, and returns one family's values by tenant_id.
func seriesOf(t *testing.T, book *accounting.Book, family string) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(book)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]float64{}
	for _, f := range families {
		for _, m := range f.GetMetric() {
			for _, label := range m.GetLabel() {
				if f.GetName() == family && label.GetName() == "tenant_id" {
					got[label.GetValue()] += m.GetCounter().GetValue() + m.GetGauge().GetValue()
				}
			}
		}
	}
	return got
}

func wantSeries(t *testing.T, book *accounting.Book, family string, want map[string]float64) {
	t.Helper()
	if got := seriesOf(t, book, family); !maps.Equal(got, want) {
		t.Errorf("%s is %v, want %v", family, got, want)
	}
}

func TestTenantsBeyondTheLimitShareOneSeries(t *testing.T) {
	book := accounting.NewBook(1)
	for i, tenant := range []string{"first", "second", "third"} {
		admit(book, tenant, 1<<i)
		book.AddPermits(tenant, accounting.Permits{InFlight: 1})
	}
	wantSeries(t, book, admittedUnits, map[string]float64{"first": 1, "_other": 6})
	wantSeries(t, book, inFlight, map[string]float64{"first": 1, "_other": 2})
	if meters, _, _ := book.Totals("third"); meters["calls"].AdmittedUnits != 4 {
		t.Errorf("a tenant without a series has the totals %+v, want its own 4 units", meters)
	}
}

func TestATenantNamedOtherDoesNotDuplicateThatSeries(t *testing.T) {
	book := accounting.NewBook(1)
	admit(book, "_other", 1)
	admit(book, "first", 2)
	admit(book, "second", 4)
	wantSeries(t, book, admittedUnits, map[string]float64{"first": 2, "_other": 5})
}

func TestTotalsAreByMeterAndSinceTheFirstCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book, start := accounting.NewBook(1), time.Now()
		admit(book, "acme", 1)
		time.Sleep(time.Minute)
		admit(book, "acme", 2)
		book.Add("acme", "bytes", accounting.Counts{ShedUnits: 9})
		book.AddPermits("acme", accounting.Permits{Allowed: 2, InFlight: 2})
		book.AddPermits("acme", accounting.Permits{InFlight: -1})

		meters, permits, since := book.Totals("acme")
		want := map[string]accounting.Counts{"calls": {AdmittedUnits: 3}, "bytes": {ShedUnits: 9}}
		if !maps.Equal(meters, want) || permits != (accounting.Permits{Allowed: 2, InFlight: 1}) || !since.Equal(start) {
			t.Errorf("got %+v and %+v since %v", meters, permits, since)
		}
		if meters, _, since := book.Totals("stranger"); len(meters) != 0 || !since.IsZero() {
			t.Errorf("an unknown tenant has %+v since %v", meters, since)
		}
	})
}

// In the tests of expiry a new tenant arrives, since that is when a book drops old ones.

func TestATenantThatIsQuietForADayGivesUpItsSeries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book := accounting.NewBook(2)
		admit(book, "busy", 1)
		admit(book, "quiet", 1)
		time.Sleep(24*time.Hour - time.Second)
		admit(book, "busy", 1)
		admit(book, "early", 4)
		time.Sleep(2 * time.Second)
		admit(book, "late", 8)
		wantSeries(t, book, admittedUnits, map[string]float64{"busy": 2, "late": 8, "_other": 4})
	})
}

func TestATenantWithoutASeriesIsForgottenAfterAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book := accounting.NewBook(0)
		admit(book, "old", 1)
		time.Sleep(2 * time.Second)
		admit(book, "recent", 2)
		time.Sleep(time.Hour - time.Second)
		admit(book, "new", 4)
		if got := slices.Sorted(slices.Values(book.Tenants())); !slices.Equal(got, []string{"new", "recent"}) {
			t.Errorf("the book knows %v, want new and recent", got)
		}
		wantSeries(t, book, admittedUnits, map[string]float64{"_other": 7})
	})
}

func TestAPermitInFlightKeepsItsTenantsSeries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book := accounting.NewBook(1)
		book.AddPermits("slow", accounting.Permits{Allowed: 1, InFlight: 1})
		time.Sleep(48 * time.Hour)
		admit(book, "new", 1)
		wantSeries(t, book, inFlight, map[string]float64{"slow": 1})
		book.AddPermits("slow", accounting.Permits{InFlight: -1})
		wantSeries(t, book, inFlight, map[string]float64{"slow": 0})
	})
}
