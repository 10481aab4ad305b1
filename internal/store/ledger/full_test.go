package ledger_test

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/store/ledger"
)

func TestACompletelyFullSpoolCountsWhatItDrops(t *testing.T) {
	onRig(t, func(t *testing.T, db *rig) {
		const spoolBytes, seconds, newTenants = 64 << 10, 40, 200
		db.down.Store(true)
		l := db.open(ledger.Config{SpoolDir: t.TempDir(), SpoolBytes: spoolBytes})
		use := func(tenant string) {
			l.Append(accounting.Record{Tenant: tenant, At: time.Now(), Meter: "calls", Counts: accounting.Counts{AdmittedUnits: 1}})
		}
		for range seconds {
			use("regular")
			for range newTenants {
				use(rand.Text()) // which does not compress
			}
			time.Sleep(time.Second)
		}
		dropped := int64(metric(t, l, "dropped_records_total"))
		if size := metric(t, l, "spool_bytes"); dropped == 0 || size < spoolBytes || size > spoolBytes*1.25 {
			t.Fatalf("%d records dropped, with %v bytes spooled", dropped, size)
		}

		db.down.Store(false)
		ok(t, l.Sync(t.Context()))
		regular, _ := db.sum(func(r accounting.Record) bool { return r.Tenant == "regular" })
		equal(t, "units of a tenant that had a total", regular.AdmittedUnits, seconds)
		equal(t, "booked and dropped", db.meter("calls").AdmittedUnits+dropped, seconds*(newTenants+1))

		use("late")
		ok(t, l.Sync(t.Context()))
		late, _ := db.sum(func(r accounting.Record) bool { return r.Tenant == "late" })
		equal(t, "units once there is room", late.AdmittedUnits, 1)
	})
}
