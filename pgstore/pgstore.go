// Package pgstore keeps tenants' overrides and lifecycles, and the usage ledger, in PostgreSQL.
//
// It uses the same tables as the fairlease daemon, so programs and daemons may
// share a database. The tables are named fairlease_*, and are created in the first
// schema of the search path on first use.
package pgstore

import (
	"context"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/policy"
)

// Every error of a [Store]'s calls matches one of these, by [errors.Is].
var (
	// ErrInvalid means that an argument is out of range.
	ErrInvalid = sqlstore.ErrInvalid
	// ErrConflict means that what is stored does not allow the write.
	ErrConflict = sqlstore.ErrConflict
	// ErrNewerSchema means that a later release has migrated the database.
	ErrNewerSchema = sqlstore.ErrNewerSchema
	// ErrUnavailable means that the database failed, or did not answer in time. A
	// write that ends so may still have been committed, and is safe to repeat.
	ErrUnavailable = sqlstore.ErrUnavailable
)

// Store is a [policy.Store] and a [policy.Feed]. It is safe for concurrent use,
// and no call takes longer than five seconds.
//
// Methods that write take an actor, such as "user:ada", whom the audit trail
// names in the same transaction. Writes take turns across all nodes: they are for
// what operators change, not for the path of a request.
type Store struct {
	sql *sqlstore.Store
}

// New returns a store that borrows connections from pool. It does no I/O, so it
// works while the database is down.
func New(pool *pgxpool.Pool) *Store { return &Store{sql: postgres.FromPool(pool)} }

// Close releases the store's resources, and leaves the pool open.
func (s *Store) Close() error { return s.sql.Close() }

// ID returns the random identity of the database, or "" until a call has reached
// it. It does no I/O.
func (s *Store) ID() string { return s.sql.ID() }

// Fetch implements [policy.Store], for up to 10,000 ids.
func (s *Store) Fetch(ctx context.Context, ids []string) ([]policy.Tenant, error) {
	return s.sql.Fetch(ctx, ids)
}

// Changes implements [policy.Feed].
func (s *Store) Changes(ctx context.Context, after int64) (policy.Changes, error) {
	return s.sql.Changes(ctx, after)
}

// SetOverride replaces a tenant's override. It is a conflict for a tenant that is
// deleting or deleted.
func (s *Store) SetOverride(ctx context.Context, actor, tenant string, override policy.Policy) error {
	return s.sql.PutOverride(ctx, actor, tenant, override)
}

// ClearOverride removes a tenant's override, if it has one.
func (s *Store) ClearOverride(ctx context.Context, actor, tenant string) error {
	return s.sql.DeleteOverride(ctx, actor, tenant)
}

// SetLifecycle moves a tenant to a state, with an optional note that says why.
// Setting the present state again is safe. A transition that is not allowed is a
// conflict, whose message lists those that are.
//
// [policy.Deleting] and [policy.Deleted] also remove the tenant's override and
// revoke its tokens.
func (s *Store) SetLifecycle(ctx context.Context, actor, tenant string, to policy.Lifecycle, note string) error {
	_, err := s.sql.SetLifecycle(ctx, actor, tenant, to, note)
	return err
}
