package sqlstore

import (
	"cmp"
	"context"
	"fmt"
)

const (
	defaultPageItems = 100
	maxPageItems     = 1000
	// maxPageBytes ends a page of large items early, so that it loads well within
	// CallTimeout.
	maxPageBytes = 4 << 20
)

// Page selects a part of a list. The zero Page is the first 100 items.
type Page struct {
	// After is the [List.Next] of the page before.
	After string
	// Limit is at most 1000. A page may be shorter and still not be the last.
	Limit int
}

// List is one page of items.
type List[T any] struct {
	// Items is never nil.
	Items []T `json:"items"`
	// Next continues the list, and is empty on its last page.
	Next string `json:"next,omitempty"`
}

func (p Page) check() error {
	if p.Limit < 0 || p.Limit > maxPageItems {
		return fmt.Errorf("limit: must be from 1 to %d", maxPageItems)
	}
	return checkText("after", p.After, maxNameBytes)
}

func (p Page) limit() int { return cmp.Or(p.Limit, defaultPageItems) }

// pick runs an ordered query for a key and the size of its item, and returns the
// keys that fit in one page: at least one, if there are any.
func pick[K any](c conn, limit int, query string, args ...any) (keys []K, more bool, err error) {
	var key K
	var size, total int64
	err = c.each(fmt.Sprintf("%s LIMIT %d", query, limit+1), args, []any{&key, &size}, func() {
		if more = len(keys) == limit || total >= maxPageBytes; !more {
			keys, total = append(keys, key), total+size
		}
	})
	return keys, more, err
}

// loader reads items by key. Keys with nothing stored are left out.
type loader[T any] func(c conn, keys []string) (map[string]*T, error)

// one returns nil if nothing is stored under key.
func (load loader[T]) one(c conn, key string) (*T, error) {
	items, err := load(c, []string{key})
	return items[key], err
}

// list returns the page of items whose keys query picks.
func (load loader[T]) list(ctx context.Context, s *Store, page Page, query string, args ...any) (List[T], error) {
	if err := page.check(); err != nil {
		return List[T]{}, invalid(err)
	}
	return view(ctx, s, func(c conn) (List[T], error) {
		keys, more, err := pick[string](c, page.limit(), query, args...)
		if err != nil {
			return List[T]{}, err
		}
		items, err := load(c, keys)
		if err != nil {
			return List[T]{}, err
		}
		list := List[T]{Items: make([]T, len(keys))}
		for i, key := range keys {
			list.Items[i] = *items[key]
		}
		if more {
			list.Next = keys[len(keys)-1]
		}
		return list, nil
	})
}

// listByTenant pages through a table that is keyed by tenant.
func (load loader[T]) listByTenant(ctx context.Context, s *Store, page Page, table string) (List[T], error) {
	return load.list(ctx, s, page, `SELECT t.tenant,
		coalesce((SELECT size FROM fairlease_changes c WHERE c.tenant = t.tenant), 0)
		FROM `+table+` t WHERE t.tenant > $1 ORDER BY t.tenant`, page.After)
}

// ofTenant returns a tenant's item, or an [ErrNotFound] that calls it noun.
func (load loader[T]) ofTenant(ctx context.Context, s *Store, tenant, noun string) (item T, err error) {
	if err := checkTenantID(tenant); err != nil {
		return item, err
	}
	found, err := view(ctx, s, func(c conn) (*T, error) { return load.one(c, tenant) })
	if found == nil {
		return item, cmp.Or(err, refuse(ErrNotFound, "tenant %q has no %s", tenant, noun))
	}
	return *found, nil
}
