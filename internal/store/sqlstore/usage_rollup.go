package sqlstore

import (
	"context"
	"fmt"
	"time"
)

const (
	// prunedAtOnce keeps one statement of a roll-up short, since on SQLite it holds
	// up every other write.
	prunedAtOnce = 5000

	// Sums for budgets are dropped well after their period has ended.
	hourBudgetLife, budgetLife = 24 * time.Hour, 62 * 24 * time.Hour
)

// RollUp drops the detail of the quarter-hours that ended by a time, and leaves
// their totals. It changes no sum, so any number of nodes may run it at once.
func (s *Store) RollUp(ctx context.Context, before time.Time) error {
	horizon := before.Truncate(Quarter).UnixMicro()
	err := s.writeAside(ctx, func(c conn) error {
		return c.exec(`UPDATE fairlease_usage_horizon SET at = $1 WHERE at < $1`, horizon)
	})
	now := time.Now()
	for _, old := range []struct{ table, key, condition string }{
		{"fairlease_usage", "id", fmt.Sprintf("at < %d", horizon)},
		{"fairlease_usage_waits", "at, outcome", fmt.Sprintf("at < %d", horizon)},
		{"fairlease_usage_budgets", "tenant, meter, period", fmt.Sprintf(
			"period LIKE '2%%' AND (at < %d OR period LIKE '%%Z' AND at < %d)", // dated periods; hours end in Z
			now.Add(-budgetLife).UnixMicro(), now.Add(-hourBudgetLife).UnixMicro())},
	} {
		for pruned := int64(prunedAtOnce); err == nil && pruned == prunedAtOnce; {
			err = s.writeAside(ctx, func(c conn) error {
				result, err := c.db.ExecContext(c.ctx, fmt.Sprintf(`DELETE FROM %[1]s WHERE (%[2]s) IN (SELECT %[2]s FROM %[1]s WHERE %[3]s LIMIT %[4]d)`,
					old.table, old.key, old.condition, prunedAtOnce))
				if err == nil {
					pruned, err = result.RowsAffected()
				}
				return err
			})
		}
	}
	return err
}
