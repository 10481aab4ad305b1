package e2e

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/testenv"
)

func TestPostgresGateway(t *testing.T) {
	upstream, cert := testenv.Postgres(t).Addr, testenv.NewCert(t)
	node := Serve(t, "--pg-listen=127.0.0.1:0", "--pg-upstream", upstream, "--pg-tenant=nobody=other,*/postgres=acme",
		"--pg-tls-cert-file", cert.CertFile, "--pg-tls-key-file", cert.KeyFile,
		"--config", WriteFile(t, "capacity: {adaptive: {query: {}}}\ntenants: {acme: {budgets: {queries: {limit: 2}}}}\n"))
	gateway, verified := node.Port("--pg-listen").Addr, "sslmode=verify-full&sslrootcert="+cert.CAFile
	psql := func(options, sql string) string {
		out, err := exec.CommandContext(t.Context(), "psql", "-XAtc", sql, "postgres://postgres@"+gateway+"/postgres?"+options).CombinedOutput()
		if err != nil && len(out) == 0 {
			return err.Error()
		}
		return string(out)
	}
	expect := func(got, want string) {
		t.Helper()
		if !strings.Contains(got, want) {
			t.Errorf("psql said %q, want %q", got, want)
		}
	}

	expect(psql("sslmode=disable", "SELECT 1"), "the gateway requires TLS")
	expect(psql(verified, "SELECT 6 * 7"), "42\n")
	inFlight := `fairlease_adaptive_in_flight{backend="` + upstream + `",surface="query"}`
	node.AwaitMetric(inFlight, 0)

	// A transaction that is under way when the node stops is allowed to end.
	last := make(chan string, 1)
	go func() { last <- psql(verified, "SELECT 'finished' FROM pg_sleep(3)") }()
	node.AwaitMetric(inFlight, 1)
	expect(psql(verified, "SELECT 1"), `tenant "acme" refused: budget_exhausted`)
	node.Stop()
	expect(<-last, "finished\n")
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
