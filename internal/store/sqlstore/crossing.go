package sqlstore

import (
	"context"
	"database/sql"
	"errors"

	"github.com/fairlease/fairlease/internal/store/audit"
)

// Crossed returns the gauges that have crossed their threshold and have not been
// re-armed.
func (s *Store) Crossed(ctx context.Context) (map[Gauge]bool, error) {
	return view(ctx, s, func(c conn) (map[Gauge]bool, error) {
		var g Gauge
		crossed := map[Gauge]bool{}
		return crossed, c.each(`SELECT tenant, dimension FROM fairlease_crossings`, nil, []any{&g.Tenant, &g.Dimension}, func() { crossed[g] = true })
	})
}

// Cross marks gauges as crossed. For each that was armed it adds an audit entry in
// the same transaction, and it returns those.
func (s *Store) Cross(ctx context.Context, actor string, gauges []Gauge) ([]Gauge, error) {
	return update(ctx, s, actor, func(w *writer) (added []Gauge, err error) {
		for _, g := range gauges {
			err := w.row(`INSERT INTO fairlease_crossings (tenant, dimension) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING 1`,
				g.Tenant, g.Dimension).Scan(new(int64))
			if err == nil {
				added = append(added, g)
				err = w.append(audit.Event{Tenant: g.Tenant, Subject: actor, Relation: "capacity." + g.Dimension + ".threshold_crossed"})
			}
			if err != nil && !errors.Is(err, sql.ErrNoRows) {
				return nil, err
			}
		}
		return added, nil
	})
}

// Rearm lets gauges cross again.
func (s *Store) Rearm(ctx context.Context, actor string, gauges []Gauge) error {
	return s.write(ctx, actor, func(w *writer) error {
		for _, g := range gauges {
			if err := w.exec(`DELETE FROM fairlease_crossings WHERE tenant = $1 AND dimension = $2`, g.Tenant, g.Dimension); err != nil {
				return err
			}
		}
		return nil
	})
}
