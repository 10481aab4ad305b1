package api

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// flushEvery is the least time between two flushes for reports. Without it, callers
// who poll a report would each cause a batch in the ledger.
const flushEvery = 100 * time.Millisecond

// usageReport is a page of a report.
type usageReport struct {
	sqlstore.List[sqlstore.ReportItem]
	// Partial is set if this node has usage that it could not record first.
	Partial bool `json:"partial"`
}

// usageFlush remembers when the server's last successful flush of usage began.
type usageFlush struct {
	lock await.Semaphore // guards last
	last time.Time
}

// flushUsage writes this node's pending counts to the ledger, so that a report
// includes them. It reports whether the ledger now holds all that was counted before
// the call. Concurrent callers share a flush.
func (s *server) flushUsage(ctx context.Context) bool {
	asked := time.Now()
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	if s.flushed.lock.Acquire(ctx) != nil {
		return false
	}
	defer s.flushed.lock.Release()
	if s.flushed.last.After(asked) {
		return true
	}
	time.Sleep(time.Until(s.flushed.last.Add(flushEvery)))
	began := time.Now()
	s.control.Flush()
	if s.Ledger.Sync(ctx) != nil {
		time.Sleep(flushEvery) // keep the same pace while the database is down
		return false
	}
	s.flushed.last = began
	return true
}

// reportQuery reads all but the tenant, which depends on the route's access.
func reportQuery(query url.Values, tenant string) (q sqlstore.ReportQuery, problem *httpwire.Problem) {
	q.Tenant, q.Bucket, q.After = tenant, policy.Period(query.Get("bucket")), query.Get("after")
	var err error
	if q.Zone, err = time.LoadLocation(query.Get("time_zone")); err != nil || q.Zone == time.Local {
		return q, invalid("time_zone must be a name such as Europe/Berlin")
	}
	q.From, q.To, problem = timeRange(query, q.Zone)
	return q, problem
}

// usageOf reports on a tenant, or for "" on all.
func (s *server) usageOf(r *http.Request, tenant string) (report usageReport, problem *httpwire.Problem) {
	q, problem := reportQuery(r.URL.Query(), tenant)
	if problem != nil {
		return report, problem
	}
	report.Partial = !s.flushUsage(r.Context())
	var err error
	report.List, err = s.Store.Report(r.Context(), q)
	return report, s.storeProblem(err)
}

func (s visit) ownUsage(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	tenant, problem := s.tenant(r, "") // never empty
	if problem != nil {
		return problem
	}
	if s.caller.Anonymous() { // a node may learn of the revocations before the deletion
		record, err := s.Store.Tenant(r.Context(), tenant)
		if err != nil && !errors.Is(err, sqlstore.ErrNotFound) {
			return s.storeProblem(err)
		}
		if problem := closedIfDeleted(tenant, record.Lifecycle); problem != nil {
			return problem
		}
	}
	return s.writeUsage(w, r, tenant)
}

func (s visit) listUsage(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	return s.writeUsage(w, r, r.URL.Query().Get("tenant"))
}

func (s *server) writeUsage(w http.ResponseWriter, r *http.Request, tenant string) *httpwire.Problem {
	report, problem := s.usageOf(r, tenant)
	if problem == nil {
		writeJSON(w, report)
	}
	return problem
}
