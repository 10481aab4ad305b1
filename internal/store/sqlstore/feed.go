package sqlstore

import (
	"context"
	"slices"

	"github.com/fairlease/fairlease/policy"
)

// maxFetch bounds the ids of one [Store.Fetch] to what fits in CallTimeout.
const maxFetch = 10_000

// Fetch implements [policy.Store], for up to 10,000 ids.
func (s *Store) Fetch(ctx context.Context, ids []string) ([]policy.Tenant, error) {
	if len(ids) > maxFetch {
		return nil, refuse(ErrInvalid, "%d tenants were asked for; the most is %d", len(ids), maxFetch)
	}
	// Nothing is stored under an invalid id, and Postgres would refuse the batch for it.
	ids = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(ids))), func(id string) bool {
		return policy.CheckTenantID(id) != nil
	})
	return view(ctx, s, func(c conn) ([]policy.Tenant, error) {
		stored, err := c.enforced(ids)
		var tenants []policy.Tenant
		for _, id := range ids {
			if t, ok := stored[id]; ok {
				tenants = append(tenants, t)
			}
		}
		return tenants, err
	})
}

// Changes implements [policy.Feed]. Finding nothing new reads one row.
func (s *Store) Changes(ctx context.Context, after int64) (policy.Changes, error) {
	st, err := s.peek(ctx)
	if err != nil || st.revision == after {
		return policy.Changes{Revision: after}, err
	}
	return view(ctx, s, func(c conn) (policy.Changes, error) {
		st, err := s.state(c)
		if err != nil {
			return policy.Changes{}, err
		}
		if after < 0 || after > st.revision {
			after = 0
		}
		return c.changes(st, after)
	})
}

// peek reads the state in one statement.
func (s *Store) peek(ctx context.Context) (st state, err error) {
	err = s.call(ctx, func(c conn) (err error) {
		st, err = s.state(c)
		return err
	})
	return st, err
}

func (c conn) changes(st state, after int64) (policy.Changes, error) {
	ids, more, err := pick[string](c, maxPageItems,
		`SELECT tenant, size FROM fairlease_changes WHERE revision > $1 ORDER BY revision`, after)
	if err != nil {
		return policy.Changes{}, err
	}
	page := policy.Changes{Revision: st.revision, More: more}
	if more {
		err := c.row(`SELECT revision FROM fairlease_changes WHERE tenant = $1`, ids[len(ids)-1]).Scan(&page.Revision)
		if err != nil {
			return policy.Changes{}, err
		}
	}
	if after < st.capacityRevision && st.capacityRevision <= page.Revision {
		capacity, err := c.capacity()
		if err != nil {
			return policy.Changes{}, err
		}
		page.Capacity = &capacity
	}
	stored, err := c.enforced(ids)
	for _, id := range ids {
		t := stored[id]
		t.ID = id
		page.Tenants = append(page.Tenants, t)
	}
	return page, err
}

// enforced joins records and overrides into what a gate needs.
func (c conn) enforced(ids []string) (map[string]policy.Tenant, error) {
	records, err := c.tenants(ids)
	if err != nil {
		return nil, err
	}
	overrides, err := c.overrides(ids)
	if err != nil {
		return nil, err
	}
	tenants := make(map[string]policy.Tenant, len(ids))
	for id, record := range records {
		tenants[id] = record.enforced()
	}
	for id, o := range overrides {
		t := tenants[id]
		t.ID, t.Override = id, o.Policy
		tenants[id] = t
	}
	return tenants, nil
}
