package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/accounting"
)

// loudPerBatch is how many of a batch's records stand for the noisiest tenants.
const loudPerBatch = 32

// InsertUsage appends a batch of records to the ledger. A batch that is sent again
// counts once, provided that each writer sends its batches in the order of seq, from
// 1.
func (s *Store) InsertUsage(ctx context.Context, writer string, seq int64, records []accounting.Record) error {
	records = slices.Clone(records)
	for i := range records {
		records[i] = storable(records[i])
	}
	return s.writeAside(ctx, func(c conn) error {
		var writerID int64
		err := c.row(`INSERT INTO fairlease_usage_writers AS old (writer, seq) VALUES ($1, $2)
			ON CONFLICT (writer) DO UPDATE SET seq = excluded.seq WHERE old.seq < excluded.seq RETURNING id`, writer, seq).Scan(&writerID)
		if errors.Is(err, sql.ErrNoRows) {
			return nil
		} else if err != nil {
			return err
		}
		if err := c.insert(`INSERT INTO fairlease_usage (`+detailColumns+`, loud, writer_id) VALUES`, detailRows(records, writerID)); err != nil {
			return err
		}
		return c.addToSums(records)
	})
}

func detailRows(records []accounting.Record, writerID int64) [][]any {
	order := make([]int, len(records))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return louder(records[a].Counts, records[b].Counts) })
	loud := make([]int64, len(records))
	for _, i := range order[:min(len(order), loudPerBatch)] {
		if records[i].Meter != "" {
			loud[i] = 1
		}
	}
	rows := make([][]any, len(records))
	for i := range records {
		rows[i] = append(columnsOfDetail(&records[i]), loud[i], writerID)
	}
	return rows
}

// louder orders counts by calls shed, and then by calls admitted, most first.
func louder(a, b accounting.Counts) int {
	return cmp.Or(cmp.Compare(b.ShedCalls, a.ShedCalls), cmp.Compare(b.AdmittedCalls, a.AdmittedCalls))
}

func (c conn) addToSums(records []accounting.Record) error {
	var totals, budgets, waits [][]any
	for _, r := range sumBy(records, func(r accounting.Record) sumKey {
		return sumKey{r.Tenant, r.Meter, r.Surface, string(r.Outcome), r.At.Truncate(Quarter).Unix()}
	}) {
		r.At = r.At.Truncate(Quarter)
		totals = append(totals, columnsOfTotal(r))
	}
	for _, r := range sumBy(records, func(r accounting.Record) sumKey { return sumKey{tenant: r.Tenant, meter: r.Meter, kind: r.Period} }) {
		if r.Period != "" {
			budgets = append(budgets, []any{r.Tenant, r.Meter, r.Period, r.At.UnixMicro(), r.AdmittedUnits})
		}
	}
	for _, r := range sumBy(records, func(r accounting.Record) sumKey {
		return sumKey{kind: string(r.Outcome), at: r.At.Truncate(WaitStep).Unix()}
	}) {
		if r.Permits > 0 {
			waits = append(waits, []any{r.At.Truncate(WaitStep).UnixMicro(), string(r.Outcome), r.Permits, r.Wait.Microseconds()})
		}
	}
	if err := c.add("fairlease_usage_totals", totalKey, totalColumns, sumColumns, totals); err != nil {
		return err
	}
	if err := c.add("fairlease_usage_budgets", `tenant, meter, period`, `tenant, meter, period, at, units`, `units`, budgets); err != nil {
		return err
	}
	return c.add("fairlease_usage_waits", `at, outcome`, `at, outcome, permits, wait`, `permits, wait`, waits)
}

type sumKey struct {
	tenant, meter, surface, kind string
	at                           int64
}

// sumBy folds the records that share a key into the first. The result is in the
// order of keys, so that nodes lock rows in one order and cannot deadlock.
func sumBy(records []accounting.Record, keyOf func(accounting.Record) sumKey) (sorted []*accounting.Record) {
	sums := map[sumKey]*accounting.Record{}
	for _, r := range records {
		if key := keyOf(r); sums[key] == nil {
			sums[key] = new(r)
		} else {
			Fold(sums[key], r)
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(sums), func(a, b sumKey) int {
		return cmp.Or(cmp.Compare(a.tenant, b.tenant), cmp.Compare(a.at, b.at), cmp.Compare(a.meter, b.meter),
			cmp.Compare(a.surface, b.surface), cmp.Compare(a.kind, b.kind))
	}) {
		sorted = append(sorted, sums[key])
	}
	return sorted
}

// add inserts rows, or adds their sums to those of the rows with their keys.
func (c conn) add(table, key, columns, sums string, rows [][]any) error {
	var sets []string
	for name := range strings.SplitSeq(sums, ", ") {
		sets = append(sets, fmt.Sprintf(
			"%[1]s = CASE WHEN old.%[1]s > %[2]d - excluded.%[1]s THEN %[2]d ELSE old.%[1]s + excluded.%[1]s END", name, int64(math.MaxInt64)))
	}
	return c.insertThen(`INSERT INTO `+table+` AS old (`+columns+`) VALUES`, rows,
		` ON CONFLICT (`+key+`) DO UPDATE SET `+strings.Join(sets, ", "))
}
