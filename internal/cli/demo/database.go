package demo

import (
	"crypto/rand"
	"database/sql"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	_ "github.com/fairlease/fairlease/internal/store/sqlstore/sqlite" // for its driver
)

// openDatabase returns a store in memory, which leaves nothing behind however
// the demo ends. It lasts as long as the pool's idle connections.
func openDatabase() (*sqlstore.Store, error) {
	db, err := sql.Open("sqlite", "file:/"+rand.Text()+"?vfs=memdb&_txlock=immediate&_pragma=foreign_keys(1)&_pragma=busy_timeout(5000)")
	if err != nil {
		return nil, err
	}
	return sqlstore.New(db, sqlstore.SQLite()), nil
}
