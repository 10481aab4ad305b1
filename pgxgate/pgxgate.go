// Package pgxgate admits the work of a [pgxpool.Pool] through a gate.
//
// Each query, batch, copy, transaction or acquired connection holds one permit on
// the surface "query", for the tenant that [WithTenant] put in its context. It
// waits for the permit before it takes a connection, so a tenant that waits keeps
// no connection from the others.
package pgxgate

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/fairlease/fairlease"
)

// defaultMaxWait is that of the Postgres gateway.
const defaultMaxWait = 30 * time.Second

// queryCanceled is the SQLSTATE of a statement_timeout.
const queryCanceled = "57014"

type tenantKey struct{}

// WithTenant returns a context whose queries are the tenant's. Queries without a
// tenant are refused with [fairlease.InvalidTenant].
func WithTenant(ctx context.Context, tenant string) context.Context {
	return context.WithValue(ctx, tenantKey{}, tenant)
}

// Config configures a [Pool]. The zero Config works.
type Config struct {
	// MaxWait bounds the wait for a permit. The default is 30 s.
	MaxWait time.Duration

	_ [0]func() // keeps Config from being compared, so that it can gain any field
}

// Pool has the query methods of a [pgxpool.Pool], and is safe for concurrent use.
// A refusal is a [*fairlease.Refusal].
type Pool struct {
	gate    *fairlease.Gate
	pool    *pgxpool.Pool
	backend string
	maxWait time.Duration
}

// New returns a Pool, or an error that says what is wrong with its arguments. The
// caller still owns, and closes, gate and pool.
func New(gate *fairlease.Gate, pool *pgxpool.Pool, cfg Config) (*Pool, error) {
	switch {
	case gate == nil || pool == nil:
		return nil, errors.New("pgxgate: the gate or the pool is nil")
	case cfg.MaxWait < 0:
		return nil, errors.New("pgxgate: MaxWait must not be negative")
	}
	server := pool.Config().ConnConfig
	backend := net.JoinHostPort(server.Host, strconv.Itoa(int(server.Port)))
	return &Pool{gate: gate, pool: pool, backend: backend, maxWait: cmp.Or(cfg.MaxWait, defaultMaxWait)}, nil
}

func (p *Pool) admit(ctx context.Context) (*fairlease.Permit, error) {
	tenant, _ := ctx.Value(tenantKey{}).(string)
	return p.gate.Acquire(ctx, fairlease.Request{Tenant: tenant, Surface: "query", Backend: p.backend, MaxWait: p.maxWait, WaitForRates: true})
}

// finish is where every permit ends, with the error of its work.
func finish(permit *fairlease.Permit, err error) {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == queryCanceled {
		err = context.DeadlineExceeded
	}
	if !errors.Is(err, pgx.ErrNoRows) {
		permit.Fail(err)
	}
	_ = permit.Release() // only actual costs can be wrong
}

// run holds a permit while f runs. f's context ends if the permit is evicted.
func run[T any](ctx context.Context, p *Pool, f func(context.Context) (T, error)) (result T, err error) {
	permit, err := p.admit(ctx)
	if err != nil {
		return result, err
	}
	defer func() { finish(permit, err) }()
	return f(permit.Context())
}

// Exec is [pgxpool.Pool.Exec] under a permit.
func (p *Pool) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return run(ctx, p, func(ctx context.Context) (pgconn.CommandTag, error) { return p.pool.Exec(ctx, sql, args...) })
}

// CopyFrom is [pgxpool.Pool.CopyFrom] under a permit.
func (p *Pool) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, rows pgx.CopyFromSource) (int64, error) {
	return run(ctx, p, func(ctx context.Context) (int64, error) { return p.pool.CopyFrom(ctx, table, columns, rows) })
}

// AcquireFunc is [pgxpool.Pool.AcquireFunc], under one permit for all that f does.
func (p *Pool) AcquireFunc(ctx context.Context, f func(*pgxpool.Conn) error) error {
	_, err := run(ctx, p, func(ctx context.Context) (struct{}, error) { return struct{}{}, p.pool.AcquireFunc(ctx, f) })
	return err
}

// open holds a permit for what start returns, unless start fails or panics.
func open[T any](ctx context.Context, p *Pool, start func(*fairlease.Permit) (T, error)) (result T, err error) {
	permit, err := p.admit(ctx)
	if err != nil {
		return result, err
	}
	opened := false
	defer func() {
		if !opened {
			finish(permit, err)
		}
	}()
	result, err = start(permit)
	opened = err == nil
	return result, err
}

// Query is [pgxpool.Pool.Query]. The permit is held until the rows are closed,
// have been read or fail, or ctx ends.
func (p *Pool) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	r, err := open(ctx, p, func(permit *fairlease.Permit) (pgx.Rows, error) {
		r, err := p.pool.Query(permit.Context(), sql, args...)
		return &rows{r, watch(permit)}, err
	})
	if err != nil {
		return failed(err).Query()
	}
	return r, nil
}

// QueryRow is [pgxpool.Pool.QueryRow]. The permit is held until Scan, or until
// ctx ends.
func (p *Pool) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	r, err := open(ctx, p, func(permit *fairlease.Permit) (pgx.Row, error) {
		return row{p.pool.QueryRow(permit.Context(), sql, args...), watch(permit)}, nil
	})
	if err != nil {
		return failed(err).QueryRow()
	}
	return r
}

// SendBatch is [pgxpool.Pool.SendBatch]. The permit is held until the results are
// closed, or ctx ends. A batch that begins a transaction keeps it until that ends.
func (p *Pool) SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults {
	r, err := open(ctx, p, func(permit *fairlease.Permit) (pgx.BatchResults, error) {
		return newBatch(p.pool.SendBatch(permit.Context(), b), permit), nil
	})
	if err != nil {
		return pgx.FailedBatchResults(b, err)
	}
	return r
}

// Begin is [Pool.BeginTx] with the default options.
func (p *Pool) Begin(ctx context.Context) (pgx.Tx, error) { return p.BeginTx(ctx, pgx.TxOptions{}) }

// BeginTx is [pgxpool.Pool.BeginTx]. The permit is held until Commit or Rollback,
// whatever becomes of ctx, and the transaction's statements never wait again.
func (p *Pool) BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	return open(ctx, p, func(permit *fairlease.Permit) (pgx.Tx, error) {
		begun, err := p.pool.BeginTx(permit.Context(), options)
		if err != nil {
			return nil, err
		}
		return &tx{begun, permit}, nil
	})
}
