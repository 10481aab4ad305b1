package pgproxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

const (
	password = "secret"
	patience = 30 * time.Second
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// database is a Postgres with TLS, on which the roles acme and other use SCRAM.
type database struct {
	addr  string
	admin *pgx.Conn
	cert  testenv.Cert
}

func startDatabase(t *testing.T) *database {
	d := &database{addr: testenv.Postgres(t).Addr, cert: testenv.NewCert(t)}
	d.admin = connect(t, "postgres://postgres@"+d.addr+"/postgres?sslmode=disable")
	// The server writes the files, so that it owns them.
	for name, text := range map[string]string{
		"server.crt":  string(must(os.ReadFile(d.cert.CertFile))),
		"server.key":  string(must(os.ReadFile(d.cert.KeyFile))),
		"pg_hba.conf": "host all postgres all trust\nhost all legacy all md5\nhost all all all scram-sha-256\n",
	} {
		must(d.admin.PgConn().CopyFrom(t.Context(), strings.NewReader(text), "CREATE TEMP TABLE f (line text); COPY f FROM STDIN"))
		must(d.admin.Exec(t.Context(), "COPY f TO PROGRAM 'umask 077; cat > "+name+"'; DROP TABLE f"))
	}
	for _, sql := range []string{
		"CREATE ROLE acme LOGIN PASSWORD '" + password + "'", "CREATE ROLE other LOGIN PASSWORD '" + password + "'",
		"CREATE DATABASE shop OWNER acme", "ALTER SYSTEM SET ssl = on", "SELECT pg_reload_conf()",
	} {
		must(d.admin.Exec(t.Context(), sql))
	}
	testenv.Eventually(t, patience, "TLS", func() bool {
		conn, err := pgx.Connect(t.Context(), url(d.addr, "acme", "sslmode=require"))
		return err == nil && conn.Close(t.Context()) == nil
	})
	return d
}

func (d *database) serverTLS() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(d.cert.CertFile, d.cert.KeyFile))}}
}

// awaitSleepers waits until so many sessions are in pg_sleep.
func (d *database) awaitSleepers(t *testing.T, want int) {
	t.Helper()
	testenv.Eventually(t, patience, fmt.Sprint(want, " sleeping queries"), func() bool {
		var n int
		err := d.admin.QueryRow(t.Context(), "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").Scan(&n)
		return err == nil && n == want
	})
}

type gateway struct {
	*Server
	gate *fairlease.Gate
	addr string
	stop func()
}

func startGateway(t testing.TB, cfg Config, gateCfg fairlease.Config) *gateway {
	g := &gateway{gate: must(fairlease.New(gateCfg))}
	cfg.Gate = g.gate
	g.Server = must(New(cfg))
	ln := must(net.Listen("tcp", "127.0.0.1:0"))
	g.addr = ln.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := g.Serve(ctx, ln); err != nil {
			t.Error(err)
		}
	}()
	g.stop = func() { cancel(); <-done }
	t.Cleanup(func() {
		g.stop()
		if len(g.tenants)+len(g.byKey) > 0 || g.gate.Degraded() {
			t.Errorf("left tenants %v; degraded: %v", g.tenants, g.gate.Degraded())
		}
		_ = g.gate.Close()
	})
	return g
}

func (g *gateway) connect(t *testing.T, role string) *pgx.Conn {
	return connect(t, url(g.addr, role, "sslmode=disable"))
}

func (g *gateway) awaitPermits(t *testing.T, want int64) {
	t.Helper()
	testenv.Eventually(t, patience, fmt.Sprint(want, " permits"), func() bool {
		return g.gate.Usage(t.Context(), "acme").Permits.InFlight == want
	})
}

func (g *gateway) awaitHeld(t *testing.T, conn *pgx.Conn) {
	t.Helper()
	testenv.Eventually(t, patience, "a query to wait", func() bool {
		g.mu.Lock()
		defer g.mu.Unlock()
		for key, s := range g.byKey {
			if key[4:] == string(conn.PgConn().SecretKey()) {
				s.mu.Lock()
				defer s.mu.Unlock()
				return s.held
			}
		}
		return false
	})
}

func capped(surface string, n policy.Amount) policy.Policy {
	return policy.Policy{Concurrency: map[string]policy.Concurrency{surface: {Requests: n}}}
}

func url(addr, role, options string) string {
	return fmt.Sprintf("postgres://%s:%s@%s/shop?%s", role, password, addr, options)
}

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
	return conn
}

func background(conn *pgx.Conn, sql string, args ...any) <-chan error {
	done := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		_, err := conn.Exec(ctx, sql, args...)
		done <- err
	}()
	return done
}

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != code || strings.HasPrefix(e.Message, "fairlease") && e.Hint == "" {
		t.Fatalf("got %v, want SQLSTATE %s with a hint", err, code)
	}
}

func program(t *testing.T, name string) string {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("FAIRLEASE_TEST_REQUIRE_SERVERS") == "1" {
		t.Fatalf("%s is not installed", name)
	}
	t.Skipf("needs %s", name) // the words that testreport looks for
	return ""
}

func run(t *testing.T, name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, program(t, name), args...).CombinedOutput()
	return string(out), err
}

// startPgBouncer returns the address of one in transaction mode.
func startPgBouncer(t *testing.T, upstream string) string {
	path, dir, addr := program(t, "pgbouncer"), t.TempDir(), testenv.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	_, upstreamPort, _ := net.SplitHostPort(upstream)
	ini := fmt.Sprintf("[databases]\n* = host=127.0.0.1 port=%s\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\n"+
		"unix_socket_dir =\npool_mode = transaction\nauth_type = scram-sha-256\nauth_file = users\n", upstreamPort, port)
	for name, text := range map[string]string{"ini": ini, "users": `"acme" "` + password + "\"\n"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), path, "ini")
	if cmd.Dir = dir; os.Geteuid() == 0 { // PgBouncer refuses to run as root
		cmd.Args = []string{path, "-u", "nobody", "ini"}
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	testenv.Eventually(t, patience, "PgBouncer", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return addr
}

// farewell waits for the error that ends an idle connection.
func farewell(t *testing.T, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := conn.WaitForNotification(ctx)
	return err
}
