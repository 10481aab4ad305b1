// Package sqlstore keeps tenants, overrides, tokens, the audit trail and usage in
// Postgres or SQLite. Its subpackages open the two databases.
//
// Every write locks the one row of fairlease_state first, and holds it until it
// commits. Revisions therefore become visible in order, and audit chains cannot
// fork, however many nodes write. The price is one write at a time, which suits
// what operators change and not what requests do. Usage and gauges are written
// without that lock.
//
// Nothing depends on the state of a session, so connections may be pooled by
// transaction.
package sqlstore

import (
	"context"
	"database/sql"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/fairlease/fairlease/internal/await"
)

// CallTimeout bounds each call, or each step of a call that streams. It is long
// enough for the largest page, and short enough to answer an HTTP client.
const CallTimeout = 5 * time.Second

// Store is a database of tenants. It is safe for concurrent use, and any number
// of stores may share a database.
//
// Each error that it returns matches one of [ErrInvalid], [ErrNotFound],
// [ErrConflict], [ErrNewerSchema] and [ErrUnavailable]. Methods that write take
// an actor, who becomes the subject of an audit entry in the same transaction.
type Store struct {
	db         *sql.DB
	dialect    Dialect
	migrations []string

	// closing ends a migration, which outlives the call that started it.
	closing   context.Context
	stop      context.CancelFunc
	migration singleflight.Group
	// id is nil until the schema is in place.
	id atomic.Pointer[string]
	// writeLock lets one write run at a time. Other writers wait here rather than in the
	// database, where each would hold a connection that readers need.
	writeLock await.Semaphore
}

// New returns a store that owns db. It does no I/O: each call migrates the
// schema first, until that has succeeded once.
func New(db *sql.DB, dialect Dialect) *Store {
	closing, stop := context.WithCancel(context.Background())
	return &Store{db: db, dialect: dialect, migrations: migrations(), closing: closing, stop: stop, writeLock: make(await.Semaphore, 1)}
}

// Close releases the database's connections.
func (s *Store) Close() error {
	s.stop()
	return s.db.Close()
}

// ID returns the random identity of the database, or "" until a call has reached
// it. It does no I/O.
func (s *Store) ID() string {
	if id := s.id.Load(); id != nil {
		return *id
	}
	return ""
}

// Ready returns nil if the database answers and has this release's schema.
func (s *Store) Ready(ctx context.Context) error {
	return s.call(ctx, func(c conn) error { return s.checkSchema(c) })
}

// call runs f on a migrated database, outside a transaction and under a deadline.
func (s *Store) call(ctx context.Context, f func(conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	if err := s.awaitSchema(ctx); err != nil {
		return classify(err)
	}
	return classify(f(conn{ctx, s.db}))
}

// view returns what f reads from one snapshot of the database.
func view[T any](ctx context.Context, s *Store, f func(conn) (T, error)) (result T, err error) {
	err = s.call(ctx, func(c conn) error {
		return s.transact(c.ctx, sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true}, func(c conn) (err error) {
			result, err = f(c)
			return err
		})
	})
	return zeroOnError(result, err)
}

// update returns the result of f, which runs in a transaction while no other
// write does.
func update[T any](ctx context.Context, s *Store, actor string, f func(*writer) (T, error)) (result T, err error) {
	if err := checkRequired("actor", actor, maxActorBytes); err != nil {
		return result, invalid(err)
	}
	err = s.call(ctx, func(c conn) error {
		if err := s.writeLock.Acquire(c.ctx); err != nil {
			return err
		}
		defer s.writeLock.Release()
		// Read committed, so that statements see the write that held the lock before.
		return s.transact(c.ctx, sql.TxOptions{Isolation: sql.LevelReadCommitted}, func(c conn) error {
			w, err := s.lock(c, actor)
			if err != nil {
				return err
			}
			if result, err = f(w); err != nil {
				return err
			}
			return w.saveState()
		})
	})
	return zeroOnError(result, err)
}

// write is [update] without a result.
func (s *Store) write(ctx context.Context, actor string, f func(*writer) error) error {
	_, err := update(ctx, s, actor, func(w *writer) (struct{}, error) { return struct{}{}, f(w) })
	return err
}

// writeAside runs f in a transaction that leaves fairlease_state unlocked.
func (s *Store) writeAside(ctx context.Context, f func(conn) error) error {
	return s.call(ctx, func(c conn) error {
		if s.dialect.oneWriter {
			// SQLite's own waiting is by polling, which a busy writer starves.
			if err := s.writeLock.Acquire(c.ctx); err != nil {
				return err
			}
			defer s.writeLock.Release()
		}
		return s.transact(c.ctx, sql.TxOptions{Isolation: sql.LevelReadCommitted}, func(c conn) error {
			if err := s.dialect.beginWrite(c); err != nil {
				return err
			}
			if err := s.checkSchema(c); err != nil {
				return err
			}
			return f(c)
		})
	})
}

func (s *Store) transact(ctx context.Context, options sql.TxOptions, f func(conn) error) error {
	tx, err := s.db.BeginTx(ctx, &options)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := f(conn{ctx, tx}); err != nil {
		return err
	}
	return tx.Commit()
}

func zeroOnError[T any](result T, err error) (T, error) {
	if err != nil {
		var zero T
		return zero, err
	}
	return result, nil
}
