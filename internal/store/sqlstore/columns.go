package sqlstore

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"time"
)

// The types in this file tie a field to a column. Each is both an argument and a
// destination, so that one list of them serves to write a row and to read it.

// optional is a field whose zero value is stored as NULL.
type optional[T comparable] struct{ field *T }

func orNull[T comparable](field *T) optional[T] { return optional[T]{field} }

func (o optional[T]) Value() (driver.Value, error) {
	var zero T
	return sql.Null[T]{V: *o.field, Valid: *o.field != zero}.Value()
}

func (o optional[T]) Scan(src any) error {
	var column sql.Null[T]
	err := column.Scan(src)
	*o.field = column.V
	return err
}

// micros is a time stored as microseconds since 1970, or NULL if it is zero.
type micros struct{ field *time.Time }

func (m micros) Value() (driver.Value, error) {
	return sql.NullInt64{Int64: m.field.UnixMicro(), Valid: !m.field.IsZero()}.Value()
}

func (m micros) Scan(src any) error {
	var column sql.NullInt64
	err := column.Scan(src)
	*m.field = time.Time{}
	if column.Valid {
		*m.field = time.UnixMicro(column.Int64).UTC()
	}
	return err
}

// asStored returns t as it reads back from a [micros] column.
func asStored(t time.Time) time.Time { return t.UTC().Truncate(time.Microsecond) }

// document is a field stored as JSON text.
type document[T any] struct{ field *T }

func asJSON[T any](field *T) document[T] { return document[T]{field} }

func (d document[T]) Value() (driver.Value, error) {
	data, err := json.Marshal(d.field)
	return string(data), err
}

func (d document[T]) Scan(src any) error {
	var column sql.Null[[]byte]
	if err := column.Scan(src); err != nil {
		return err
	}
	// A fresh value, so that rows never share a map or a slice.
	var value T
	err := json.Unmarshal(column.V, &value)
	*d.field = value
	return err
}

// verbatim is JSON stored byte for byte, as empty text if there is none.
type verbatim struct{ field *json.RawMessage }

func (v verbatim) Value() (driver.Value, error) { return string(*v.field), nil }

func (v verbatim) Scan(src any) error {
	var column sql.Null[[]byte]
	err := column.Scan(src)
	*v.field = nil
	if len(column.V) > 0 {
		*v.field = column.V
	}
	return err
}

// put makes the map on first use, so that an empty one stays nil.
func put[V any](m *map[string]V, key string, v V) {
	if *m == nil {
		*m = make(map[string]V)
	}
	(*m)[key] = v
}
