package sqlstore

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/fairlease/fairlease/accounting"
)

// rowsAtOnce is the page in which long reads go, so that a slow reader holds no
// connection and no snapshot.
const rowsAtOnce = 5000

// UsageFilter selects part of the ledger. The zero UsageFilter selects all.
type UsageFilter struct {
	Tenant string
	// From is the first time to pass, and To the first not to. Totals pass if any
	// part of their quarter-hour does.
	From, To time.Time
}

func (f UsageFilter) check() error {
	if !f.To.IsZero() && f.To.Before(f.From) {
		return refuse(ErrInvalid, "to: is before from")
	}
	if f.Tenant != "" {
		return checkTenantID(f.Tenant)
	}
	return nil
}

func (f UsageFilter) end() int64 {
	if f.To.IsZero() {
		return math.MaxInt64
	}
	return f.To.UnixMicro()
}

// ofTenant returns the condition on the tenant, after an AND.
func ofTenant(tenant string, args *params) string {
	if tenant == "" {
		return ""
	}
	return ` AND tenant = ` + args.add(tenant)
}

// Records streams the ledger to visit, until that fails. What has been rolled up
// comes first, as totals of quarter-hours by tenant, and then detail by time. It
// is a conflict if a roll-up overtakes the reader.
func (s *Store) Records(ctx context.Context, f UsageFilter, visit func(accounting.Record) error) error {
	if err := f.check(); err != nil {
		return err
	}
	horizon, err := view(ctx, s, conn.horizon)
	if err != nil {
		return err
	}
	if f.From.UnixMicro() < horizon {
		rolled := f
		rolled.To = time.UnixMicro(min(f.end(), horizon))
		if err := s.totals(ctx, rolled, accounting.Record{}, visit); err != nil {
			return err
		}
	}
	at, id := max(f.From.UnixMicro(), horizon), int64(0)
	for {
		page, err := view(ctx, s, func(c conn) (page []accounting.Record, err error) {
			if now, err := c.horizon(); err != nil {
				return nil, err
			} else if now > at && at < f.end() {
				return nil, refuse(ErrConflict, "detail was rolled up while it was being read; start again")
			}
			var r accounting.Record
			args := params{at, id, f.end()}
			query := fmt.Sprintf(`SELECT %s, id FROM fairlease_usage WHERE (at, id) > ($1, $2) AND at < $3%s ORDER BY at, id LIMIT %d`,
				detailColumns, ofTenant(f.Tenant, &args), rowsAtOnce)
			err = c.each(query, args, append(columnsOfDetail(&r), &id), func() { page, at = append(page, r), r.At.UnixMicro() })
			return page, err
		})
		if err = cmp.Or(err, visitAll(page, visit)); err != nil || len(page) < rowsAtOnce {
			return err
		}
	}
}

func (c conn) horizon() (at int64, err error) {
	err = c.row(`SELECT at FROM fairlease_usage_horizon`).Scan(&at)
	return at, err
}

// totals streams the totals after a key, in the order of keys.
func (s *Store) totals(ctx context.Context, f UsageFilter, after accounting.Record, visit func(accounting.Record) error) error {
	for {
		page, err := view(ctx, s, func(c conn) (page []accounting.Record, err error) {
			args := params{f.From.Truncate(Quarter).UnixMicro(), f.end()}
			key := []any{after.Tenant, after.At.UnixMicro(), after.Meter, after.Surface, string(after.Outcome)}
			conditions := ofTenant(f.Tenant, &args) + ` AND (` + totalKey + `) > ` + tuple(&args, key)
			query := fmt.Sprintf(`SELECT %s FROM fairlease_usage_totals WHERE at >= $1 AND at < $2%s ORDER BY %s LIMIT %d`,
				totalColumns, conditions, totalKey, rowsAtOnce)
			err = c.each(query, args, columnsOfTotal(&after), func() { page = append(page, after) })
			return page, err
		})
		if err = cmp.Or(err, visitAll(page, visit)); err != nil || len(page) < rowsAtOnce {
			return err
		}
	}
}

func visitAll(page []accounting.Record, visit func(accounting.Record) error) error {
	for _, r := range page {
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}

// Spent streams what has been charged to budgets, of one tenant or, for "", of all.
func (s *Store) Spent(ctx context.Context, tenant string, visit func(accounting.Spend)) error {
	var last accounting.Spend
	for {
		page, err := view(ctx, s, func(c conn) (page []accounting.Spend, err error) {
			args := params{last.Tenant, last.Meter, last.Period}
			query := fmt.Sprintf(`SELECT tenant, meter, period, units FROM fairlease_usage_budgets
				WHERE (tenant, meter, period) > ($1, $2, $3)%s ORDER BY tenant, meter, period LIMIT %d`, ofTenant(tenant, &args), rowsAtOnce)
			err = c.each(query, args, []any{&last.Tenant, &last.Meter, &last.Period, &last.Units}, func() { page = append(page, last) })
			return page, err
		})
		for _, spend := range page {
			visit(spend)
		}
		if err != nil || len(page) < rowsAtOnce {
			return err
		}
	}
}
