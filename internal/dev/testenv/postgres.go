package testenv

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// debianInitdb matches initdb where Debian keeps it, which is not on PATH.
const debianInitdb = "/usr/lib/postgresql/*/bin/initdb"

// A PostgresServer is a Postgres instance whose superuser, postgres, needs no
// password. Starting one takes a second or so, and a database far less: share
// the server between subtests and give each a database.
type PostgresServer struct {
	// Addr is the server's host:port.
	Addr string

	t         testing.TB
	bin       string
	dir       string
	user      *syscall.Credential
	process   *process
	databases atomic.Int64
}

// Postgres initialises and starts a server, with fsync off.
func Postgres(t testing.TB) *PostgresServer {
	t.Helper()
	bin, ok := findPostgres()
	if !ok {
		missing(t, "Postgres")
	}
	// Another user could not reach a directory under t.TempDir.
	dir, err := os.MkdirTemp("", "fairlease-postgres-")
	check(t, "create the data directory", err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })

	s := &PostgresServer{t: t, bin: bin, dir: dir}
	if os.Geteuid() == 0 { // Postgres refuses to run as root
		s.user, err = unprivilegedUser()
		check(t, "find a user for Postgres", err)
		check(t, "hand over the data directory", os.Chown(dir, int(s.user.Uid), int(s.user.Gid)))
	}
	initdb := program{
		path: filepath.Join(bin, "initdb"),
		args: []string{"--pgdata", dir, "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"},
		dir:  dir,
		user: s.user,
	}
	if out, err := initdb.command().CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	s.process = launch(t, func() program {
		s.Addr = FreeAddr(t)
		return s.program()
	})
	t.Cleanup(s.Stop)
	return s
}

func (s *PostgresServer) program() program {
	return program{
		path: filepath.Join(s.bin, "postgres"),
		args: []string{
			"-D", s.dir, "-h", loopback, "-p", port(s.Addr),
			"-c", "unix_socket_directories=",
			"-c", "fsync=off",
			"-c", "full_page_writes=off",
			"-c", "shared_buffers=16MB",
		},
		dir:   s.dir,
		user:  s.user,
		ready: "database system is ready to accept connections",
		stop:  syscall.SIGINT, // ends sessions at once, yet frees shared memory
	}
}

// NewDatabase creates an empty database and returns its URL. Parallel subtests
// may call it, each with its own t.
func (s *PostgresServer) NewDatabase(t testing.TB) string {
	t.Helper()
	ctx := t.Context()
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	check(t, "connect to Postgres", err)
	defer conn.Close(ctx)

	name := fmt.Sprintf("test_%d", s.databases.Add(1))
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	check(t, "create a database", err)
	return s.url(name)
}

func (s *PostgresServer) url(database string) string {
	return fmt.Sprintf("postgres://postgres@%s/%s?sslmode=disable", s.Addr, database)
}

// Stop ends every session and shuts the server down. Its data is kept.
func (s *PostgresServer) Stop() { s.process.stop() }

// Start brings a stopped server back on the same port.
func (s *PostgresServer) Start() {
	s.t.Helper()
	if s.process.hasExited() {
		s.process = launch(s.t, s.program)
	}
}

// findPostgres returns a directory that holds both initdb and postgres: that of
// Debian's newest version, or else the one on PATH.
func findPostgres() (dir string, ok bool) {
	candidates, _ := filepath.Glob(debianInitdb)
	version := func(initdb string) float64 {
		v, _ := strconv.ParseFloat(filepath.Base(filepath.Dir(filepath.Dir(initdb))), 64)
		return v
	}
	slices.SortFunc(candidates, func(a, b string) int { return cmp.Compare(version(b), version(a)) })
	if initdb, err := exec.LookPath("initdb"); err == nil {
		candidates = append(candidates, initdb)
	}
	for _, initdb := range candidates {
		dir := filepath.Dir(initdb)
		if _, err := exec.LookPath(filepath.Join(dir, "postgres")); err == nil {
			return dir, true
		}
	}
	return "", false
}

func unprivilegedUser() (*syscall.Credential, error) {
	u, err := user.Lookup("postgres")
	if err != nil {
		if u, err = user.Lookup("nobody"); err != nil {
			return nil, err
		}
	}
	// On macOS nobody is -2, which the conversion wraps as the kernel does.
	uid, uidErr := strconv.ParseInt(u.Uid, 10, 64)
	gid, gidErr := strconv.ParseInt(u.Gid, 10, 64)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return nil, err
	}
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
}
