package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/internal/ledger"
	"github.com/fairlease/fairlease/internal/sqlstore"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

const (
	// bookEvery keeps callers who poll a report from making a batch each.
	bookEvery = 100 * time.Millisecond
	// reconcileTimeout is ample for a million budgets.
	reconcileTimeout = 5 * time.Minute
)

// usageReport is a page of a report.
type usageReport struct {
	sqlstore.List[sqlstore.ReportItem]
	// Partial is set if this node has usage that it could not book first.
	Partial bool `json:"partial"`
}

// bookings is when a server last began to book all its usage, and succeeded.
type bookings struct {
	turn chan struct{} // guards last
	last time.Time
}

// bookUsage reports whether the ledger holds all that this node had counted at
// the time of the call. Concurrent callers share the work.
func (s *server) bookUsage(ctx context.Context) bool {
	asked := time.Now()
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	select {
	case s.booked.turn <- struct{}{}:
		defer func() { <-s.booked.turn }()
	case <-ctx.Done():
		return false
	}
	if s.booked.last.After(asked) {
		return true
	}
	time.Sleep(time.Until(s.booked.last.Add(bookEvery)))
	began := time.Now()
	s.control.Book()
	if s.Ledger.Sync(ctx) != nil {
		time.Sleep(bookEvery) // nor while the database is down
		return false
	}
	s.booked.last = began
	return true
}

// reportQuery reads all but the tenant, which depends on the route's access.
func reportQuery(query url.Values, tenant string) (q sqlstore.ReportQuery, problem *httpwire.Problem) {
	q.Tenant, q.Bucket, q.After = tenant, policy.Period(query.Get("bucket")), query.Get("after")
	var err error
	if q.Zone, err = time.LoadLocation(query.Get("time_zone")); err != nil || q.Zone == time.Local {
		return q, invalid("time_zone must be a name such as Europe/Berlin")
	}
	for name, into := range map[string]*time.Time{"from": &q.From, "to": &q.To} {
		text := query.Get(name)
		if text == "" || into.UnmarshalText([]byte(text)) == nil {
			continue
		}
		if *into, err = time.ParseInLocation(time.DateOnly, text, q.Zone); err != nil {
			return q, invalid("%s must be a date or a time, such as 2027-01-31 or 2027-01-31T09:00:00Z", name)
		}
	}
	return q, nil
}

// usageOf reports on a tenant, or for "" on all.
func (s *server) usageOf(r *http.Request, tenant string) (report usageReport, problem *httpwire.Problem) {
	q, problem := reportQuery(r.URL.Query(), tenant)
	if problem != nil {
		return report, problem
	}
	report.Partial = !s.bookUsage(r.Context())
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

var exportTypes = map[ledger.Format]string{ledger.NDJSON: "application/x-ndjson", ledger.CSV: "text/csv; charset=utf-8"}

func (s visit) exportUsage(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	query := r.URL.Query()
	q, problem := reportQuery(query, query.Get("tenant"))
	if problem != nil {
		return problem
	}
	if !s.bookUsage(r.Context()) { // a file has no place to say that it is partial
		return httpwire.Problemf(httpwire.StoreUnavailable, "this node has usage that the database has not taken yet")
	}
	out := &download{ResponseWriter: w, format: cmp.Or(ledger.Format(query.Get("format")), ledger.NDJSON)}
	problem = s.storeProblem(ledger.Export(r.Context(), s.Store, q.UsageFilter, out.format, out))
	if problem == nil {
		out.begin()
	} else if out.begun {
		panic(http.ErrAbortHandler) // so that no client takes a part for the whole
	}
	return problem
}

// download is an export's response. It may take any time, while the client reads.
type download struct {
	http.ResponseWriter
	format ledger.Format
	begun  bool
}

func (d *download) begin() {
	if !d.begun {
		d.begun = true
		d.Header().Set("Content-Type", exportTypes[d.format])
		attach(d, "usage."+string(d.format))
	}
}

func (d *download) Write(data []byte) (int, error) {
	d.begin()
	_ = http.NewResponseController(d.ResponseWriter).SetWriteDeadline(time.Now().Add(answerTime)) // fails only where there is none
	return d.ResponseWriter.Write(data)
}

func attach(w http.ResponseWriter, name string) {
	w.Header().Set("Content-Disposition", `attachment; filename="fairlease-`+name+`"`)
	w.Header().Set("Cache-Control", "no-store")
}

// reconciliation is a request to rebuild budgets, in the query or in the body.
type reconciliation struct {
	Tenant string       `json:"tenant,omitempty"`
	Mode   wire.Rebuild `json:"mode"`
}

func (s visit) reconcile(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	query := r.URL.Query()
	req := reconciliation{query.Get("tenant"), cmp.Or(wire.Rebuild(query.Get("mode")), wire.Raise)}
	if r.ContentLength != 0 {
		if problem := readBody(w, r, &req); problem != nil {
			return problem
		}
	}
	if req.Mode != wire.Raise && req.Mode != wire.Set {
		return invalid("mode must be raise or set")
	}
	if err := policy.CheckTenantID(req.Tenant); err != nil && req.Tenant != "" {
		return httpwire.Problemf(httpwire.InvalidTenant, "tenant: %v", err)
	}
	ctx, cancel := s.longWait(w, r, reconcileTimeout)
	defer cancel()
	budgets, err := s.control.Rebuild(ctx, req.Tenant, req.Mode)
	if err != nil {
		s.Logger.Warn("budgets could not be rebuilt", "error", err)
		return httpwire.Problemf(httpwire.StoreUnavailable, "Redis or the database failed before all budgets were rebuilt; send it again")
	}
	writeJSON(w, struct {
		reconciliation
		Budgets int `json:"budgets"`
	}{req, budgets})
	return nil
}
