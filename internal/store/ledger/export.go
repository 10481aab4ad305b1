package ledger

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// Format is a way of exporting records.
type Format string

// The formats.
const (
	NDJSON Format = "ndjson"
	CSV    Format = "csv"
)

var csvHeader = []string{
	"tenant_id", "at", "meter", "period", "admitted_calls", "admitted_units", "shed_calls", "shed_units",
	"shadow_shed_calls", "shadow_shed_units", "billable_units",
	"surface", "operation", "outcome", "reason", "permits", "wait_ns", "duration_ns", "costs",
}

// Export streams records to w, in constant memory. If the format or the filter is
// invalid, or the database is down from the start, nothing has been written.
func Export(ctx context.Context, store *sqlstore.Store, filter sqlstore.UsageFilter, format Format, w io.Writer) error {
	out := bufio.NewWriter(w)
	var write func(accounting.Record) error
	switch format {
	case NDJSON:
		encoder := json.NewEncoder(out)
		write = func(r accounting.Record) error { return encoder.Encode(r) }
	case CSV:
		table := csv.NewWriter(out) // it writes straight into a bufio.Writer
		_ = table.Write(csvHeader)  // that only fills the buffer
		write = func(r accounting.Record) error { return table.Write(csvRow(r)) }
	default:
		return fmt.Errorf("%w: format: must be ndjson or csv", sqlstore.ErrInvalid)
	}
	if err := store.Records(ctx, filter, write); err != nil {
		return err
	}
	return out.Flush()
}

func csvRow(r accounting.Record) []string {
	var costs []byte
	if len(r.Costs) > 0 {
		costs, _ = json.Marshal(r.Costs) // strings and integers cannot fail
	}
	n := func(v int64) string { return strconv.FormatInt(v, 10) }
	return []string{
		Cell(r.Tenant), r.At.Format(time.RFC3339Nano), Cell(r.Meter), r.Period,
		n(r.AdmittedCalls), n(r.AdmittedUnits), n(r.ShedCalls), n(r.ShedUnits),
		n(r.ShadowShedCalls), n(r.ShadowShedUnits), n(r.BillableUnits),
		Cell(r.Surface), Cell(r.Operation), string(r.Outcome), r.Reason,
		n(r.Permits), n(int64(r.Wait)), n(int64(r.Duration)), string(costs),
	}
}

// Cell returns text that a spreadsheet will not run as a formula. Where it adds an
// apostrophe, dropping that gives the text back.
func Cell(text string) string {
	if first, _ := utf8.DecodeRuneInString(text); strings.ContainsRune("=+-@'＝＋－＠", first) || unicode.IsSpace(first) {
		return "'" + text
	}
	return text
}
