package api

import (
	"cmp"
	"net/http"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/ledger"
)

var exportTypes = map[ledger.Format]string{ledger.NDJSON: "application/x-ndjson", ledger.CSV: "text/csv; charset=utf-8"}

func (s visit) exportUsage(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	query := r.URL.Query()
	q, problem := reportQuery(query, query.Get("tenant"))
	if problem != nil {
		return problem
	}
	if !s.flushUsage(r.Context()) { // a file has no place to say that it is partial
		return httpwire.Problemf(httpwire.StoreUnavailable, "this node has usage that the database has not taken yet")
	}
	out := &download{ResponseWriter: w, format: cmp.Or(ledger.Format(query.Get("format")), ledger.NDJSON)}
	err := ledger.Export(r.Context(), s.Store, q.UsageFilter, out.format, out)
	switch {
	case err == nil:
		out.begin()
		return nil
	case !out.begun:
		return s.storeProblem(err)
	default:
		s.Logger.Warn("an export of usage was cut off", "error", err)
		panic(http.ErrAbortHandler) // so that no client takes a part for the whole
	}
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
