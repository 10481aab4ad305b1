package ledger_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/ledger"
)

// slowStore books 40 records a second.
type slowStore struct {
	ledger.Store
	units, permits atomic.Int64
}

func (s *slowStore) InsertUsage(ctx context.Context, _ string, _ int64, records []accounting.Record) error {
	if !await.Sleep(ctx, time.Duration(len(records))*time.Second/40) {
		return ctx.Err()
	}
	for _, r := range records {
		s.units.Add(r.AdmittedUnits)
		if r.Operation != "" {
			s.permits.Add(1)
		}
	}
	return nil
}

func (*slowStore) RollUp(context.Context, time.Time) error { return nil }

func TestASlowDatabaseDoesNotFallEverFurtherBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const tenants, seconds = 100, 240
		db := &slowStore{}
		l, err := ledger.Open(db, ledger.Config{Logger: quiet})
		ok(t, err)
		for range seconds {
			for i := range tenants {
				l.Append(accounting.Record{Tenant: fmt.Sprint(i), At: time.Now(), Meter: "calls", Counts: accounting.Counts{AdmittedUnits: 1}})
				if i%4 == 0 {
					l.Append(accounting.Record{Tenant: fmt.Sprint(i), At: time.Now(), Surface: "ingest", Outcome: accounting.Fast, Permits: 1})
				}
			}
			l.Append(accounting.Record{Tenant: "0", At: time.Now(), Surface: "query", Operation: "select", Outcome: accounting.Fast, Permits: 1})
			time.Sleep(time.Second)
		}
		if behind := seconds - db.units.Load()/tenants; behind > 60 {
			t.Errorf("%d s behind", behind)
		}
		time.Sleep(60 * time.Second)
		equal(t, "units", db.units.Load(), tenants*seconds)
		equal(t, "permits in detail", db.permits.Load(), seconds)
		ok(t, l.Close())
	})
}
