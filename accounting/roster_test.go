package accounting_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/accounting"
)

const shedUnits = "fairlease_shed_units_total"

func count(book *accounting.Book, tenant string, admitted, shed int64) {
	book.Add(tenant, "calls", accounting.Counts{AdmittedCalls: admitted, AdmittedUnits: admitted, ShedCalls: shed, ShedUnits: shed})
}

func TestAShedTenantTakesTheSeriesOfTheSmallestQuietOne(t *testing.T) {
	book := accounting.NewBook(2)
	count(book, "small", 2, 0)
	count(book, "large", 100, 0)
	count(book, "noisy", 4, 0)
	book.AddPermits("noisy", accounting.Permits{Allowed: 1, InFlight: 1})
	wantSeries(t, book, admittedUnits, map[string]float64{"small": 2, "large": 100, "_other": 4})

	count(book, "noisy", 8, 1)
	wantSeries(t, book, admittedUnits, map[string]float64{"noisy": 8, "large": 100, "_other": 6})
	wantSeries(t, book, shedUnits, map[string]float64{"noisy": 1, "large": 0, "_other": 0})
	book.AddPermits("noisy", accounting.Permits{Allowed: 1, InFlight: 0})
	wantSeries(t, book, inFlight, map[string]float64{"noisy": 1, "_other": 0})
	for tenant, want := range map[string]int64{"small": 2, "noisy": 12} {
		if meters, _, _ := book.Totals(tenant); meters["calls"].AdmittedUnits != want {
			t.Errorf("%s has the totals %+v", tenant, meters)
		}
	}
}

func TestShedIdsNeitherChurnTheSeriesNorHideAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book, ids := accounting.NewBook(10), 0
		for i := range 10 {
			count(book, fmt.Sprint("busy-", i), 1000+int64(i), 0)
		}
		ever := map[string]bool{}
		for scrape := range 20 {
			for i := range 1000 {
				ids++
				count(book, fmt.Sprint("id-", ids), 0, 1)
				if scrape >= 15 && i%200 == 100 {
					count(book, "slow flood", 0, 1)
				}
				if scrape == 10 && i == 500 {
					count(book, "flood", 0, 50)
				}
			}
			for tenant := range seriesOf(t, book, shedUnits) {
				ever[tenant] = true
			}
			time.Sleep(15 * time.Second)
		}
		last := seriesOf(t, book, shedUnits)
		if _, kept := last["busy-5"]; !kept || last["flood"] != 50 || last["slow flood"] == 0 || len(ever) != 13 {
			t.Errorf("%d series in all, and at the end %v", len(ever), last)
		}

		time.Sleep(15 * time.Minute)
		count(book, "later", 0, 1)
		if last := seriesOf(t, book, shedUnits); last["later"] != 1 {
			t.Errorf("once the ids are quiet: %v", last)
		}
	})
}

func TestNoCounterGoesDownAndAllAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const maxSeries = 4
		book, dice := accounting.NewBook(maxSeries), rand.New(rand.NewPCG(1, 2))
		var total float64
		var before map[string]float64
		for range 300 {
			for range dice.IntN(40) {
				admitted := dice.Int64N(100)
				count(book, fmt.Sprint(dice.IntN(30)), admitted, dice.Int64N(2)<<dice.IntN(12))
				total += float64(admitted)
			}
			now, sum := seriesOf(t, book, admittedUnits), 0.0
			for tenant, units := range now {
				if sum += units; units < before[tenant] {
					t.Fatalf("%s went from %v to %v", tenant, before[tenant], units)
				}
			}
			if sum != total || len(now) > maxSeries+1 {
				t.Fatalf("%v, want a sum of %v", now, total)
			}
			before = now
			time.Sleep(4 * time.Minute)
		}
	})
}
