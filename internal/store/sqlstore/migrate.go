package sqlstore

import (
	"context"
	"crypto/rand"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"text/template"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/fairlease/fairlease/policy"
)

const (
	versionTable = "fairlease_schema"

	// migrationTimeout leaves time to index a large table.
	migrationTimeout = 5 * time.Minute
)

//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrations returns templates of SQL, to be filled in from a [Dialect]. Each makes
// the next version of the schema, from 1. A released one must never change.
func migrations() (templates []string) {
	names, _ := fs.Glob(migrationFiles, "migrations/*.sql") // sorted; the pattern is valid
	for _, name := range names {
		text, _ := migrationFiles.ReadFile(name) // it is embedded
		templates = append(templates, string(text))
	}
	return templates
}

// schemaVersion is the version that this release reads and writes.
func (s *Store) schemaVersion() int64 { return int64(len(s.migrations)) }

var errOvertaken = errors.New("another node has applied the migration")

// awaitSchema waits for a migration, and starts one if none is running. That runs
// on when ctx ends, or callers with short deadlines would never see one finish.
func (s *Store) awaitSchema(ctx context.Context) error {
	if s.id.Load() != nil {
		return nil
	}
	select {
	case result := <-s.migration.DoChan("", func() (any, error) { return nil, s.migrate() }):
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Attach checks that the database has exactly this release's schema, and changes
// nothing. If it is the first call and succeeds, no later one migrates.
func (s *Store) Attach(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	if err := s.db.PingContext(ctx); err != nil {
		return classify(err)
	}
	c := conn{ctx, s.db}
	switch version, err := c.version(); {
	case err != nil:
		return refuse(ErrNotFound, "the database has no fairlease schema that can be read: %w", err)
	case version > s.schemaVersion():
		return &NewerSchemaError{Found: version, Supported: s.schemaVersion()}
	case version < s.schemaVersion():
		return refuse(ErrConflict, "the database's schema is version %d, and this release reads version %d; use the release that its nodes run",
			version, s.schemaVersion())
	}
	_, err := s.state(c)
	return classify(err)
}

func (s *Store) migrate() error {
	// A server that hangs must not hold up the next attempt for migrationTimeout.
	ctx, cancel := context.WithTimeout(s.closing, CallTimeout)
	defer cancel()
	if err := s.db.PingContext(ctx); err != nil {
		return err
	}
	// This fails on an empty database, which has no version table yet.
	if version, err := (conn{ctx, s.db}).version(); err != nil || version < s.schemaVersion() {
		if err := s.applyMigrations(); err != nil {
			return fmt.Errorf("migrate: %w", err)
		}
	}

	ctx, cancel = context.WithTimeout(s.closing, CallTimeout)
	defer cancel()
	c := conn{ctx, s.db}
	if err := s.checkSchema(c); err != nil {
		return err
	}
	_, err := s.state(c)
	return err
}

func (s *Store) applyMigrations() error {
	ctx, cancel := context.WithTimeout(s.closing, migrationTimeout)
	defer cancel()
	var steps []*goose.Migration
	for version := int64(1); version <= s.schemaVersion(); version++ {
		up := func(ctx context.Context, tx *sql.Tx) error { return s.apply(conn{ctx, tx}, version) }
		steps = append(steps, goose.NewGoMigration(version, &goose.GoFunc{RunTx: up}, nil))
	}
	provider, err := goose.NewProvider(s.dialect.goose, s.db, nil,
		goose.WithTableName(versionTable), goose.WithGoMigrations(steps...), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	for {
		if _, err := provider.Up(ctx); !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

// apply runs one migration in the transaction in which goose records it.
//
// Nodes take turns on the row that goose writes for version 0. Unlike goose's
// own locks, that needs no session and ends with the transaction.
func (s *Store) apply(c conn, version int64) error {
	script, err := s.dialect.fill(s.migrations[version-1])
	if err != nil {
		return err
	}
	if err := s.dialect.beginWrite(c); err != nil {
		return err
	}
	if err := c.exec(`UPDATE ` + versionTable + ` SET version_id = 0 WHERE version_id = 0`); err != nil {
		return err
	}
	switch current, err := c.version(); {
	case err != nil:
		return err
	case current >= version:
		return errOvertaken
	}
	return c.exec(script)
}

func (d Dialect) fill(migration string) (string, error) {
	t, err := template.New("").Funcs(template.FuncMap{
		"random": rand.Text,
		"bound": func(column string) string {
			return fmt.Sprintf("%s CHECK (%s BETWEEN 1 AND %d OR %[2]s = %[4]d)", d.Int, column, policy.MaxAmount, policy.Unlimited)
		},
	}).Parse(migration)
	if err != nil {
		return "", err
	}
	var script strings.Builder
	err = t.Execute(&script, d)
	return script.String(), err
}

func (c conn) version() (version int64, err error) {
	err = c.row(`SELECT max(version_id) FROM ` + versionTable).Scan(&version)
	return version, err
}

func (s *Store) checkSchema(c conn) error {
	version, err := c.version()
	if version > s.schemaVersion() {
		return &NewerSchemaError{Found: version, Supported: s.schemaVersion()}
	}
	return err
}
