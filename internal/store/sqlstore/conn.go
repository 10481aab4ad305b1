package sqlstore

import (
	"context"
	"database/sql"
	"slices"
	"strconv"
	"strings"
)

// conn runs the statements of one call, under that call's context.
type conn struct {
	ctx context.Context
	db  interface {
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
		QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
	}
}

func (c conn) exec(query string, args ...any) error {
	_, err := c.db.ExecContext(c.ctx, query, args...)
	return err
}

func (c conn) row(query string, args ...any) *sql.Row {
	return c.db.QueryRowContext(c.ctx, query, args...)
}

// each scans every row of a query into dest, and then calls visit.
func (c conn) each(query string, args params, dest []any, visit func()) error {
	rows, err := c.db.QueryContext(c.ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		visit()
	}
	return rows.Err()
}

// maxParams bounds one statement. The SQLite driver takes time quadratic in the
// number of parameters to bind them.
const maxParams = 250

// eachIn is [conn.each] for a query that ends in IN, over any number of keys.
func (c conn) eachIn(query string, keys []string, dest []any, visit func()) error {
	for batch := range slices.Chunk(keys, maxParams) {
		var args params
		list := tuple(&args, batch)
		if err := c.each(query+" "+list, args, dest, visit); err != nil {
			return err
		}
	}
	return nil
}

// insert runs a statement that ends in VALUES, over any number of rows.
func (c conn) insert(statement string, rows [][]any) error { return c.insertThen(statement, rows, "") }

// insertThen is [conn.insert] with a clause after the rows.
func (c conn) insertThen(statement string, rows [][]any, clause string) error {
	if len(rows) == 0 {
		return nil
	}
	for batch := range slices.Chunk(rows, maxParams/len(rows[0])) {
		var args params
		tuples := make([]string, len(batch))
		for i, row := range batch {
			tuples[i] = tuple(&args, row)
		}
		if err := c.exec(statement+" "+strings.Join(tuples, ", ")+clause, args...); err != nil {
			return err
		}
	}
	return nil
}

// params collects the arguments of a statement while it is put together.
type params []any

// add returns the placeholder for v.
func (p *params) add(v any) string {
	*p = append(*p, v)
	return "$" + strconv.Itoa(len(*p))
}

func tuple[T any](p *params, values []T) string {
	marks := make([]string, len(values))
	for i, v := range values {
		marks[i] = p.add(v)
	}
	return "(" + strings.Join(marks, ", ") + ")"
}
