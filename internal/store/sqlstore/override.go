package sqlstore

import (
	"cmp"
	"context"
	"time"

	"github.com/fairlease/fairlease/policy"
)

// Override is the stored layer of a tenant's policy.
type Override struct {
	Tenant string
	Policy policy.Policy
	// Version is above 0, and rises with each write.
	Version   int64
	UpdatedAt time.Time
}

const overrideColumns = `tenant, burst_seconds, weight, backend_share, queue_group, time_zone, version, updated_at`

func (o *Override) columns() []any {
	p := &o.Policy
	return []any{
		&o.Tenant, orNull(&p.BurstSeconds), orNull(&p.Weight), orNull(&p.BackendShare),
		orNull(&p.Group), orNull(&p.TimeZone), &o.Version, micros{&o.UpdatedAt},
	}
}

var loadOverrides loader[Override] = conn.overrides

// Override returns a tenant's override, or [ErrNotFound].
func (s *Store) Override(ctx context.Context, tenant string) (Override, error) {
	return loadOverrides.ofTenant(ctx, s, tenant, "stored override")
}

// Overrides lists the overrides, in the byte order of their tenants' ids.
func (s *Store) Overrides(ctx context.Context, page Page) (List[Override], error) {
	return loadOverrides.listByTenant(ctx, s, page, "fairlease_overrides")
}

// PutOverride replaces a tenant's override. It is a conflict for a tenant that
// is deleting or deleted.
func (s *Store) PutOverride(ctx context.Context, actor, tenant string, p policy.Policy) error {
	return s.SwapOverride(ctx, actor, tenant, nil, &p)
}

// DeleteOverride removes a tenant's override. Without one, it does nothing.
func (s *Store) DeleteOverride(ctx context.Context, actor, tenant string) error {
	return s.SwapOverride(ctx, actor, tenant, nil, nil)
}

// SwapOverride puts p, or for nil deletes. Unless version is nil, it is a conflict
// if the present override has another; 0 stands for no override.
func (s *Store) SwapOverride(ctx context.Context, actor, tenant string, version *int64, p *policy.Policy) error {
	if err := invalid(policy.CheckTenantID(tenant), cmp.Or(p, &policy.Policy{}).Validate()); err != nil {
		return err
	}
	return s.write(ctx, actor, func(w *writer) error {
		if version != nil {
			if err := w.requireVersion(tenant, *version); err != nil {
				return err
			}
		}
		if p == nil {
			return w.deleteOverride(tenant)
		}
		return w.putOverride(tenant, *p)
	})
}

func (w *writer) requireVersion(tenant string, want int64) error {
	var version int64
	err := w.row(`SELECT coalesce((SELECT version FROM fairlease_overrides WHERE tenant = $1), 0)`, tenant).Scan(&version)
	if err == nil && version != want {
		return refuse(ErrConflict, "the override of tenant %q has changed since it was read: its version is %d, not %d", tenant, version, want)
	}
	return err
}

func (w *writer) putOverride(tenant string, p policy.Policy) error {
	if err := w.refuseDeleted(tenant); err != nil {
		return err
	}
	before, err := w.removeOverride(tenant)
	if err != nil {
		return err
	}
	// The version is the revision that publish takes, so none is ever used again.
	if err := w.insertOverride(Override{Tenant: tenant, Policy: p, Version: w.revision + 1, UpdatedAt: w.now}); err != nil {
		return err
	}
	if err := w.publish(tenant); err != nil {
		return err
	}
	return record(w, tenant, "override.put", before, &p)
}

func (w *writer) deleteOverride(tenant string) error {
	before, err := w.removeOverride(tenant)
	if before == nil || err != nil {
		return err
	}
	if err := w.publish(tenant); err != nil {
		return err
	}
	return record(w, tenant, "override.delete", before, nil)
}

// removeOverride deletes the rows of an override and returns it, or nil.
func (w *writer) removeOverride(tenant string) (*policy.Policy, error) {
	o, err := loadOverrides.one(w.conn, tenant)
	if o == nil {
		return nil, err
	}
	return &o.Policy, w.exec(`DELETE FROM fairlease_overrides WHERE tenant = $1`, tenant)
}

func (w *writer) insertOverride(o Override) error {
	if err := w.insert(`INSERT INTO fairlease_overrides (`+overrideColumns+`) VALUES`, [][]any{o.columns()}); err != nil {
		return err
	}
	var rows [][]any
	for _, e := range entriesOf(o.Policy) {
		e.tenant = o.Tenant
		rows = append(rows, e.columns())
	}
	return w.insert(`INSERT INTO fairlease_override_entries (`+entryColumns+`) VALUES`, rows)
}

func (c conn) overrides(tenants []string) (map[string]*Override, error) {
	found := make(map[string]*Override)
	var present []string
	var o Override
	err := c.eachIn(`SELECT `+overrideColumns+` FROM fairlease_overrides WHERE tenant IN`, tenants, o.columns(), func() {
		found[o.Tenant], present = new(o), append(present, o.Tenant)
	})
	if err != nil {
		return nil, err
	}
	var e entry
	err = c.eachIn(`SELECT `+entryColumns+` FROM fairlease_override_entries WHERE tenant IN`, present, e.columns(), func() {
		e.addTo(&found[e.tenant].Policy)
	})
	return zeroOnError(found, err)
}
