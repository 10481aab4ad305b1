package sqlstore

import (
	"fmt"

	"github.com/pressly/goose/v3"
)

// Dialect is what differs between the databases. Its exported fields are what
// the migrations' templates see.
type Dialect struct {
	// Int, Float and Bool are column types; the numbers have 64 bits.
	Int, Float, Bool string
	// Key is the type of text that is compared and ordered byte by byte.
	Key string
	// Serial is a primary key that numbers itself.
	Serial string
	// Strict follows a table's definition, and makes it enforce its types.
	Strict string

	goose goose.Dialect
	// oneWriter says that a write locks the whole database.
	oneWriter bool
	// limitHold, if set, is a statement that has the server end a transaction
	// whose client has stalled, and so free the lock that every write needs.
	limitHold string
}

// Postgres returns the dialect of PostgreSQL.
func Postgres() Dialect {
	return Dialect{
		Int: "BIGINT", Float: "DOUBLE PRECISION", Bool: "BOOLEAN", Key: `TEXT COLLATE "C"`,
		Serial:    "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
		goose:     goose.DialectPostgres,
		limitHold: fmt.Sprintf("SET LOCAL idle_in_transaction_session_timeout = %d", CallTimeout.Milliseconds()),
	}
}

// SQLite returns the dialect of SQLite. Connections must enforce foreign keys,
// and begin the transactions that are not read-only as IMMEDIATE.
func SQLite() Dialect {
	return Dialect{
		Int: "INTEGER", Float: "REAL", Bool: "INTEGER", Key: "TEXT", Strict: " STRICT",
		Serial: "INTEGER PRIMARY KEY", goose: goose.DialectSQLite3, oneWriter: true,
	}
}

// beginWrite prepares a transaction that is about to take a lock.
func (d Dialect) beginWrite(c conn) error {
	if d.limitHold == "" {
		return nil
	}
	return c.exec(d.limitHold)
}
