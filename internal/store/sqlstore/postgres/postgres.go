// Package postgres opens a [sqlstore.Store] on PostgreSQL.
package postgres

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// maxConns serves one writer, the pollers and a few readers, and lets a dozen
	// nodes share a server with the default max_connections.
	maxConns = 8
	// maxIdleTime hands back the connections that only a peak needed.
	maxIdleTime = time.Minute
)

// errBadURL gives no detail, since pgx cannot always find the password in a
// malformed URL in order to hide it.
var errBadURL = fmt.Errorf("%w: the Postgres URL cannot be used; write postgres://user:password@host:5432/database, "+
	"percent-encode any of @ / ? # %% in the password, and check its parameters and the files they name", sqlstore.ErrInvalid)

// Open returns a store for a URL or a keyword/value string, as libpq reads them.
// It does not connect.
func Open(url string) (*sqlstore.Store, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil || spillsPassword(url, config) {
		return nil, errBadURL
	}
	// Named statements belong to a session, which a pooler may swap.
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(maxConns)
	db.SetMaxIdleConns(maxConns)
	db.SetConnMaxIdleTime(maxIdleTime)
	return sqlstore.New(db, sqlstore.Postgres()), nil
}

// Address returns where the database of a URL is, without the credentials, which
// may change while the database stays. It is empty if [Open] refuses the URL.
func Address(url string) string {
	config, err := pgx.ParseConfig(url)
	if err != nil || spillsPassword(url, config) {
		return ""
	}
	address := fmt.Sprintf("%s:%d/%s", config.Host, config.Port, cmp.Or(config.Database, config.User))
	if schema := config.RuntimeParams["search_path"]; schema != "" {
		address += "/" + schema
	}
	return address
}

// spillsPassword reports whether an unescaped character has moved part of the
// password into a field that connection errors quote.
func spillsPassword(url string, config *pgx.ConnConfig) bool {
	return strings.Contains(url, "://") && strings.Contains(config.Host+config.Database, "@")
}

// FromPool returns a store that borrows its connections from pool, as they are
// configured there. Closing the store leaves the pool open.
func FromPool(pool *pgxpool.Pool) *sqlstore.Store {
	return sqlstore.New(stdlib.OpenDBFromPool(pool), sqlstore.Postgres())
}
