package sqlstore

import (
	"context"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/policy"
)

const capacityColumns = `max_in_flight, max_queue, fair_by, reads, writes, units, acquire_timeout`

func columnsOfCapacity(c *policy.Capacity) []any {
	return []any{
		orNull(&c.MaxInFlight), orNull(&c.MaxQueue), orNull(&c.FairBy),
		orNull(&c.Reads), orNull(&c.Writes), orNull(&c.Units), orNull(&c.AcquireTimeout),
	}
}

const adaptiveColumns = `surface, limit_floor, limit_ceiling, baseline_window, dry_run`

func columnsOfAdaptive(surface *string, a *policy.Adaptive) []any {
	return []any{surface, orNull(&a.Floor), orNull(&a.Ceiling), orNull(&a.Window), &a.DryRun}
}

// Capacity returns the stored override of the capacity, which is zero if there
// is none.
func (s *Store) Capacity(ctx context.Context) (policy.Capacity, error) {
	return view(ctx, s, conn.capacity)
}

// PutCapacity replaces the stored override of the capacity. A zero one clears it.
func (s *Store) PutCapacity(ctx context.Context, actor string, capacity policy.Capacity) error {
	if err := capacity.Validate(); err != nil {
		return invalid(err)
	}
	return s.write(ctx, actor, func(w *writer) error {
		before, err := w.capacity()
		if err != nil {
			return err
		}
		if err := w.saveCapacity(capacity); err != nil {
			return err
		}
		if err := w.saveAdaptive(capacity.Adaptive); err != nil {
			return err
		}
		w.revision++
		w.capacityRevision = w.revision
		return record(w, audit.Deployment, "capacity.put", &before, &capacity)
	})
}

func (w *writer) saveCapacity(capacity policy.Capacity) error {
	var args params
	values := tuple(&args, columnsOfCapacity(&capacity))
	if err := w.exec(`UPDATE fairlease_capacity SET (`+capacityColumns+`) = `+values, args...); err != nil {
		return err
	}
	if err := w.exec(`DELETE FROM fairlease_capacity_groups`); err != nil {
		return err
	}
	var rows [][]any
	for name, weight := range capacity.Groups {
		rows = append(rows, []any{name, orNull(&weight)})
	}
	return w.insert(`INSERT INTO fairlease_capacity_groups (name, weight) VALUES`, rows)
}

func (w *writer) saveAdaptive(surfaces map[string]policy.Adaptive) error {
	if err := w.exec(`DELETE FROM fairlease_capacity_adaptive`); err != nil {
		return err
	}
	var rows [][]any
	for surface, a := range surfaces {
		rows = append(rows, columnsOfAdaptive(&surface, &a))
	}
	return w.insert(`INSERT INTO fairlease_capacity_adaptive (`+adaptiveColumns+`) VALUES`, rows)
}

func (c conn) capacity() (capacity policy.Capacity, err error) {
	if err := c.row(`SELECT ` + capacityColumns + ` FROM fairlease_capacity`).Scan(columnsOfCapacity(&capacity)...); err != nil {
		return capacity, err
	}
	var name string
	var weight float64
	err = c.each(`SELECT name, weight FROM fairlease_capacity_groups`, nil, []any{&name, orNull(&weight)}, func() {
		put(&capacity.Groups, name, weight)
	})
	if err != nil {
		return capacity, err
	}
	var a policy.Adaptive
	err = c.each(`SELECT `+adaptiveColumns+` FROM fairlease_capacity_adaptive`, nil, columnsOfAdaptive(&name, &a), func() {
		put(&capacity.Adaptive, name, a)
	})
	return capacity, err
}
