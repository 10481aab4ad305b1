package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// maxGauges bounds the pairs of tenant and dimension, which every node keeps in memory.
const maxGauges = 1_000_000

// Gauge names one dimension of one tenant, such as its stored bytes. The policy, the
// HTTP API and the tables call a value that is reported for it a level.
type Gauge struct{ Tenant, Dimension string }

// GaugeValue is the last value reported for a gauge.
type GaugeValue struct {
	Gauge
	Value, Revision int64
}

// PutGauge stores a gauge's value if accept returns true. accept is given the present
// value, or 0. These writes run one at a time, so revisions become visible in order. A
// write for a deleted tenant is a conflict.
func (s *Store) PutGauge(ctx context.Context, g Gauge, value int64, accept func(present int64) bool) error {
	if err := errors.Join(checkTenantID(g.Tenant), invalid(checkRequired("dimension", g.Dimension, maxNameBytes))); err != nil {
		return err
	}
	return s.writeAside(ctx, func(c conn) error {
		var revision, count, present int64
		if err := c.row(`UPDATE fairlease_level_state SET revision = revision RETURNING revision, levels`).Scan(&revision, &count); err != nil {
			return err
		}
		if err := c.refuseDeleted(g.Tenant); err != nil {
			return err
		}
		err := c.row(`SELECT value FROM fairlease_levels WHERE tenant = $1 AND dimension = $2`, g.Tenant, g.Dimension).Scan(&present)
		if errors.Is(err, sql.ErrNoRows) {
			count++
		} else if err != nil {
			return err
		}
		if !accept(present) || value == present {
			return nil
		}
		if count > maxGauges {
			return refuse(ErrConflict, "the database holds %d levels, which is the most", maxGauges)
		}
		if err := c.exec(`UPDATE fairlease_level_state SET revision = $1, levels = $2`, revision+1, count); err != nil {
			return err
		}
		return c.exec(`INSERT INTO fairlease_levels (tenant, dimension, value, revision) VALUES ($1, $2, $3, $4)
			ON CONFLICT (tenant, dimension) DO UPDATE SET value = excluded.value, revision = excluded.revision`,
			g.Tenant, g.Dimension, value, revision+1)
	})
}

// clearGauges drops a tenant's crossings, and sets its gauges to 0. Nodes follow
// gauges by revision, and would not notice a row that was deleted.
func (w *writer) clearGauges(tenant string) error {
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

// Gauges returns the next page of the gauges written after a revision, in order,
// and whether there are more. A database that is behind that revision, as after a
// restore, starts again from 0.
func (s *Store) Gauges(ctx context.Context, after int64) (values []GaugeValue, more bool, err error) {
	err = s.call(ctx, func(c conn) error {
		var v GaugeValue
		return c.each(fmt.Sprintf(`SELECT tenant, dimension, value, revision FROM fairlease_levels
			WHERE revision > (SELECT CASE WHEN revision < $1 THEN 0 ELSE $1 END FROM fairlease_level_state)
			ORDER BY revision LIMIT %d`, rowsAtOnce),
			params{after}, []any{&v.Tenant, &v.Dimension, &v.Value, &v.Revision}, func() { values = append(values, v) })
	})
	return values, len(values) == rowsAtOnce, err
}
