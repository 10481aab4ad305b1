package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// maxLevels bounds the pairs of tenant and dimension, which every node keeps in memory.
const maxLevels = 1_000_000

// Gauge names one dimension of one tenant.
type Gauge struct{ Tenant, Dimension string }

// Level is the last report of a gauge.
type Level struct {
	Gauge
	Value, Revision int64
}

// PutLevel stores a level if accept agrees, which is given the present one, or 0.
// Such writes take turns, so revisions become visible in order. A level of a
// deleted tenant is a conflict.
func (s *Store) PutLevel(ctx context.Context, g Gauge, value int64, accept func(present int64) bool) error {
	if err := errors.Join(checkTenantID(g.Tenant), invalid(checkRequired("dimension", g.Dimension, maxNameBytes))); err != nil {
		return err
	}
	return s.writeAside(ctx, func(c conn) error {
		var revision, levels, present int64
		if err := c.row(`UPDATE fairlease_level_state SET revision = revision RETURNING revision, levels`).Scan(&revision, &levels); err != nil {
			return err
		}
		if err := c.refuseDeleted(g.Tenant); err != nil {
			return err
		}
		err := c.row(`SELECT value FROM fairlease_levels WHERE tenant = $1 AND dimension = $2`, g.Tenant, g.Dimension).Scan(&present)
		if errors.Is(err, sql.ErrNoRows) {
			levels++
		} else if err != nil {
			return err
		}
		if !accept(present) || value == present {
			return nil
		}
		if levels > maxLevels {
			return refuse(ErrConflict, "the database holds %d levels, which is the most", maxLevels)
		}
		if err := c.exec(`UPDATE fairlease_level_state SET revision = $1, levels = $2`, revision+1, levels); err != nil {
			return err
		}
		return c.exec(`INSERT INTO fairlease_levels (tenant, dimension, value, revision) VALUES ($1, $2, $3, $4)
			ON CONFLICT (tenant, dimension) DO UPDATE SET value = excluded.value, revision = excluded.revision`,
			g.Tenant, g.Dimension, value, revision+1)
	})
}

// clearLevels drops a tenant's crossings, and sets its levels to 0. Nodes follow
// levels by revision, and would not notice a row that was deleted.
func (w *writer) clearLevels(tenant string) error {
	var revision int64
	if err := w.row(`UPDATE fairlease_level_state SET revision = revision RETURNING revision`).Scan(&revision); err != nil {
		return err
	}
	var dimension string
	var dimensions []string
	err := w.each(`SELECT dimension FROM fairlease_levels WHERE tenant = $1 AND value > 0`, params{tenant}, []any{&dimension},
		func() { dimensions = append(dimensions, dimension) })
	if err != nil {
		return err
	}
	for _, d := range dimensions {
		revision++
		if err := w.exec(`UPDATE fairlease_levels SET value = 0, revision = $1 WHERE tenant = $2 AND dimension = $3`, revision, tenant, d); err != nil {
			return err
		}
	}
	if err := w.exec(`UPDATE fairlease_level_state SET revision = $1`, revision); err != nil {
		return err
	}
	return w.exec(`DELETE FROM fairlease_crossings WHERE tenant = $1`, tenant)
}

// Levels returns the next page of the levels written after a revision, in order,
// and whether there are more. A database that is behind that revision, as after a
// restore, starts again from 0.
func (s *Store) Levels(ctx context.Context, after int64) (levels []Level, more bool, err error) {
	err = s.call(ctx, func(c conn) error {
		var l Level
		return c.each(fmt.Sprintf(`SELECT tenant, dimension, value, revision FROM fairlease_levels
			WHERE revision > (SELECT CASE WHEN revision < $1 THEN 0 ELSE $1 END FROM fairlease_level_state)
			ORDER BY revision LIMIT %d`, rowsAtOnce),
			params{after}, []any{&l.Tenant, &l.Dimension, &l.Value, &l.Revision}, func() { levels = append(levels, l) })
	})
	return levels, len(levels) == rowsAtOnce, err
}
