package postgres

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const (
	// adaptivePolicy is all that the gateway is told.
	adaptivePolicy = "capacity:\n  adaptive:\n    query: {}\n"

	// scale makes 500,000 accounts, which fit in memory anywhere.
	scale = "5"
)

// rig is a Postgres with pgbench's tables, and the programs to put in front of it.
type rig struct{ direct, binary string }

func newRig(b *testing.B) rig {
	r := rig{direct: testenv.Postgres(b).Addr, binary: filepath.Join(b.TempDir(), "fairlease")}
	run(b, "go", "-C", "../..", "build", "-o", r.binary, "./cmd/fairlease")
	admin := url(r.direct, "postgres")
	run(b, "pgbench", "--initialize", "--quiet", "--scale", scale, admin)
	psql(b, admin, "CREATE ROLE modest LOGIN; CREATE ROLE heavy LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO modest, heavy")
	psql(b, admin, "CHECKPOINT")
	return r
}

// gateway starts a daemon that has learnt nothing yet, and returns its address.
func (r rig) gateway(b *testing.B) string {
	addr := testenv.FreeAddr(b)
	testenv.Program(b, r.binary, "--pg-listen", "serve", "--listen=127.0.0.1:0", "--data-dir", b.TempDir(),
		"--config", write(b, "policy.yaml", adaptivePolicy), "--pg-listen", addr, "--pg-upstream", r.direct)
	psql(b, url(addr, "modest"), "SELECT 1")
	return addr
}

// pgBouncer starts one in transaction mode, and returns its address.
func (r rig) pgBouncer(b *testing.B) string {
	addr := testenv.FreeAddr(b)
	_, port, _ := net.SplitHostPort(addr)
	_, upstream, _ := net.SplitHostPort(r.direct)
	args := []string{write(b, "pgbouncer.ini", fmt.Sprintf(`[databases]
postgres = host=127.0.0.1 port=%s user=modest
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = transaction
`, upstream, port))}
	if os.Geteuid() == 0 { // PgBouncer refuses to run as root
		args = append([]string{"-u", "nobody"}, args...)
	}
	testenv.Program(b, pgBouncerPath(), "process up", args...)
	return addr
}

func pgBouncerPath() string {
	if path, err := exec.LookPath("pgbouncer"); err == nil {
		return path
	}
	return "/usr/sbin/pgbouncer" // where Debian keeps it
}

func url(addr, role string) string {
	return fmt.Sprintf("postgres://%s@%s/postgres?sslmode=disable", role, addr)
}

func psql(b *testing.B, url, sql string) string { return run(b, "psql", "-XAtc", sql, url) }

func run(b *testing.B, name string, args ...string) string {
	b.Helper()
	out, err := exec.CommandContext(b.Context(), name, args...).CombinedOutput()
	if err != nil {
		b.Fatalf("%s: %v\n%s", name, err, out)
	}
	return strings.TrimSpace(string(out))
}

func write(b *testing.B, name, text string) string {
	path := filepath.Join(b.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		b.Fatal(err)
	}
	return path
}
