package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// ask returns the one value of a query, or else the text of its error.
func ask(t *testing.T, addr, options, sql string) (answer string) {
	conn, err := pgx.Connect(t.Context(), "postgres://postgres@"+addr+"/postgres?default_query_exec_mode=simple_protocol&"+options)
	if err != nil {
		return err.Error()
	}
	defer conn.Close(t.Context())
	if err := conn.QueryRow(t.Context(), sql).Scan(&answer); err != nil {
		return err.Error()
	}
	return answer
}

func TestPostgresGateway(t *testing.T) {
	upstream, cert := testenv.Postgres(t).Addr, testenv.NewCert(t)
	node := Serve(t, "--pg-listen=127.0.0.1:0", "--pg-upstream", upstream, "--pg-tenant=nobody=other,*/postgres=acme",
		"--pg-tls-cert-file", cert.CertFile, "--pg-tls-key-file", cert.KeyFile,
		"--config", WriteFile(t, "capacity: {adaptive: {query: {}}}\ntenants: {acme: {budgets: {queries: {limit: 2}}}}\n"))
	gateway, verified := node.Port("--pg-listen").Addr, "sslmode=verify-full&sslrootcert="+cert.CAFile
	wantText(t, ask(t, gateway, "sslmode=disable", "SELECT 1"), "the gateway requires TLS")
	wantText(t, ask(t, gateway, verified, "SELECT 'is ' || 6 * 7"), "is 42")
	inFlight := `fairlease_adaptive_in_flight{backend="` + upstream + `",surface="query"}`
	node.AwaitMetric(inFlight, 0)

	// A transaction that is under way when the node stops is allowed to end.
	last := make(chan string, 1)
	go func() { last <- ask(t, gateway, verified, "SELECT 'finished' FROM pg_sleep(3)") }()
	node.AwaitMetric(inFlight, 1)
	wantText(t, ask(t, gateway, verified, "SELECT 1"), `tenant "acme" refused: budget_exhausted`)
	node.Stop()
	wantText(t, <-last, "finished")
}

func TestPostgresGatewayVerifiesItsUpstream(t *testing.T) {
	const plain, secured = "sslmode=disable", "SELECT 'ssl=' || ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
	upstream, cert := testenv.Postgres(t).Addr, testenv.NewCert(t)
	wantVia := func(want string, flags ...string) {
		t.Helper()
		node := Serve(t, append(flags, "--pg-listen=127.0.0.1:0", "--pg-upstream", upstream)...)
		answer := ask(t, node.Port("--pg-listen").Addr, plain, secured)
		node.Stop()
		wantText(t, answer+node.Stderr(), want)
	}
	wantVia("start TLS", "--pg-upstream-ca-file", cert.CAFile)

	admin, err := pgx.Connect(t.Context(), "postgres://postgres@"+upstream+"/postgres?"+plain)
	check(t, err)
	defer admin.Close(t.Context())
	var statements []string
	for name, path := range map[string]string{"server.crt": cert.CertFile, "server.key": cert.KeyFile} {
		pem, err := os.ReadFile(path)
		check(t, err)
		// The server writes the files, so that it owns them.
		statements = append(statements, fmt.Sprintf(`COPY (SELECT unnest(string_to_array('%s', E'\n'))) TO PROGRAM 'umask 077; cat > %s'`, pem, name))
	}
	for _, sql := range append(statements, "ALTER SYSTEM SET ssl = on", "SELECT pg_reload_conf()") {
		_, err := admin.Exec(t.Context(), sql)
		check(t, err)
	}
	testenv.Eventually(t, Patience, "TLS", func() bool { return ask(t, upstream, "sslmode=require", secured) == "ssl=true" })

	wantVia("ssl=false")
	wantVia("ssl=true", "--pg-upstream-ca-file", cert.CAFile)
	wantVia("failed to verify certificate", "--pg-upstream-ca-file", testenv.NewCert(t).CAFile)
	wantVia("failed to verify certificate", "--pg-upstream-tls")
}

func TestPostgresGatewayFlags(t *testing.T) {
	p := ServeCommand("--pg-listen=127.0.0.1:0", "--pg-tenant=acme", "--pg-max-wait=0s", "--pg-tls-key-file=key").Start(t)
	if p.Wait() == 0 {
		t.Error("it started")
	}
	for _, want := range []string{"together with --pg-upstream", "is not ROLE=TENANT", "--pg-max-wait: must be", "together with --pg-tls-key-file"} {
		if !strings.Contains(p.Stderr(), want) {
			t.Errorf("no %q in %s", want, p.Stderr())
		}
	}
}
