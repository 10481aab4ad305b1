package ledger

import (
	"sync"
	"time"

	"github.com/fairlease/fairlease/accounting"
)

const (
	// maxBatchRecords bounds a batch, and so the memory of records that wait for one.
	maxBatchRecords = 200_000

	// In each batch, up to detailBurst permits get a record of their own; the rest are
	// summed. While the database is behind, that credit returns at only detailPerBatch.
	// Grants and rejections have a credit each, and together stay within what SQLite can
	// insert.
	detailBurst, detailPerBatch = 2000, 100

	// Beyond that, each tenant still has its first few of a batch recorded singly, so
	// that one tenant's flood does not cost the others their detail.
	detailPerTenant, maxDetailTenants = 5, 200
)

// intake collects records between two batches. It is safe for concurrent use.
type intake struct {
	mu sync.Mutex
	sums
	granted, rejected int            // credit used
	extra             map[string]int // permits recorded singly without credit, by tenant
	closed            bool
}

// add reports whether the record kept its detail, and whether it was kept at all.
func (in *intake) add(r accounting.Record) (whole, kept bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return false, false
	}
	if r.Permits > 0 && len(in.records) < maxBatchRecords && in.spendLocked(r) {
		in.records = append(in.records, r)
		return true, true
	}
	return r.Permits == 0, in.fold(r, time.Second)
}

func (in *intake) spendLocked(r accounting.Record) bool {
	used := &in.granted
	if r.Outcome == accounting.Rejected {
		used = &in.rejected
	}
	if *used < detailBurst {
		*used++
		return true
	}
	n := in.extra[r.Tenant]
	if n == detailPerTenant || n == 0 && len(in.extra) == maxDetailTenants {
		return false
	}
	if in.extra == nil {
		in.extra = map[string]int{}
	}
	in.extra[r.Tenant]++
	return true
}

func (in *intake) take() []accounting.Record {
	in.mu.Lock()
	defer in.mu.Unlock()
	records := in.records
	in.sums = sums{}
	return records
}

// refill restores credit. It goes by the clock, not by how often batches are asked for.
func (in *intake) refill(behind bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	credit := detailBurst
	if behind {
		credit = detailPerBatch
	}
	in.granted, in.rejected, in.extra = max(0, in.granted-credit), max(0, in.rejected-credit), nil
}

func (in *intake) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
}
