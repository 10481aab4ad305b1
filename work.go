package fairlease

import (
	"time"

	"github.com/fairlease/fairlease/accounting"
)

// work is a tenant's permits on this node. It counts as one key of the table.
type work struct {
	pending accounting.Permits // counts that have not been flushed
	open    int64              // permits and waiters
	usedAt  time.Duration
}

// openWork makes room for a permit, and keeps the tenant in the table until
// closeWork.
func (r request) openWork() bool {
	t := r.tenant
	if t.work() == nil {
		if !r.gate.table.reserve() {
			return false
		}
		t.setWork(&work{})
	}
	if t.work().open > maxPermits-r.gate.permits.Add(1) {
		r.gate.permits.Add(-1)
		return false
	}
	t.work().open++
	return true
}

func (r request) closeWork() {
	r.gate.permits.Add(-1)
	r.tenant.work().open--
}

func (r request) startWork(p *Permit) {
	p.started = true
	if !p.passive {
		r.tenant.work().pending.InFlight++
	}
	if p.queued {
		r.gate.queueSeconds.Observe(p.waited.Seconds())
	}
	if p.lost && p.detached {
		p.leaveBackendLocked(p.outcome) // it was over before this goroutine had the lock again
		r.endWork(p)
	}
}

func (r request) endWork(p *Permit) {
	if !p.passive {
		r.tenant.work().pending.InFlight--
	}
	r.gate.markChangedLocked(r.tenant)
	r.closeWork()
}
