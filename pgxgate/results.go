package pgxgate

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/fairlease/fairlease"
)

// watch returns a function that ends a permit. The permit also ends with its
// context, which frees it from results that nobody reads.
func watch(permit *fairlease.Permit) (done func(error)) {
	ctx := permit.Context()
	stop := context.AfterFunc(ctx, func() { finish(permit, ctx.Err()) })
	return func(err error) {
		stop()
		finish(permit, err)
	}
}

// rows ends its permit wherever pgxpool gives the connection back.
type rows struct {
	pgx.Rows
	done func(error)
}

func (r *rows) Close() {
	r.Rows.Close()
	r.done(r.Err())
}

func (r *rows) Next() bool {
	more := r.Rows.Next()
	if !more {
		r.Close()
	}
	return more
}

func (r *rows) Scan(dest ...any) error {
	err := r.Rows.Scan(dest...)
	if err != nil {
		r.Close()
	}
	return err
}

func (r *rows) Values() ([]any, error) {
	values, err := r.Rows.Values()
	if err != nil {
		r.Close()
	}
	return values, err
}

type row struct {
	pgx.Row
	done func(error)
}

func (r row) Scan(dest ...any) (err error) {
	defer func() { r.done(err) }()
	return r.Row.Scan(dest...)
}

type batch struct {
	pgx.BatchResults
	tx   pgx.Tx
	done func(error)
}

func newBatch(results pgx.BatchResults, permit *fairlease.Permit) *batch {
	begun := results.Tx()
	if begun == nil {
		return &batch{BatchResults: results, done: watch(permit)}
	}
	// As in pgxpool, the transaction must be ended even if the batch fails.
	return &batch{results, &tx{begun, permit}, func(error) {}}
}

func (b *batch) Tx() pgx.Tx { return b.tx }

func (b *batch) Close() (err error) {
	defer func() { b.done(err) }()
	return b.BatchResults.Close()
}

type tx struct {
	pgx.Tx
	permit *fairlease.Permit
}

func (t *tx) Commit(ctx context.Context) (err error) {
	defer func() { finish(t.permit, err) }()
	return t.Tx.Commit(ctx)
}

func (t *tx) Rollback(ctx context.Context) (err error) {
	defer func() { finish(t.permit, err) }()
	return t.Tx.Rollback(ctx)
}

// failed is the source of rows for a query that did not start, since pgx lets
// callers ignore Query's error and find it there. They are pgx's own, because its
// minor releases add methods to [pgx.Rows].
func failed(err error) pgx.BatchResults { return pgx.FailedBatchResults(new(pgx.Batch), err) }
