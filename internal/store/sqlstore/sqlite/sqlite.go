// Package sqlite opens a [sqlstore.Store] on an embedded SQLite database. It is
// the only package that links the SQLite driver.
package sqlite

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // registers the driver

	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// FileName is the name of the database in the data directory.
const FileName = "fairlease.db"

// maxConns serves one writer and a few readers, each with a page cache of its own.
const maxConns = 4

// Open returns a store in dir. It creates the directory and the file if need be,
// for their owner alone; SQLite gives its journal the mode of the file.
func Open(dir string) (*sqlstore.Store, error) {
	path, err := create(dir)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", sqlstore.ErrUnavailable, err)
	}
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {
			fmt.Sprintf("busy_timeout(%d)", sqlstore.CallTimeout.Milliseconds()),
			"journal_mode(WAL)",
			"synchronous(FULL)", // a revoked token stays revoked after a power cut
			"foreign_keys(ON)",
		},
	}
	// A Windows path needs a slash before its drive.
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options.Encode()}
	db, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", sqlstore.ErrUnavailable, err)
	}
	db.SetMaxOpenConns(maxConns)
	db.SetMaxIdleConns(maxConns)
	return sqlstore.New(db, sqlstore.SQLite()), nil
}

// create never opens a file that exists: closing it would drop the locks that
// other connections of this process hold on it.
func create(dir string) (path string, err error) {
	if path, err = filepath.Abs(filepath.Join(dir, FileName)); err != nil {
		return "", err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", err
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return path, nil
	} else if err != nil {
		return "", err
	}
	return path, f.Close()
}
