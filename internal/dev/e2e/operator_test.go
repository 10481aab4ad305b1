package e2e

import (
	"crypto/tls"
	"database/sql"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	_ "github.com/fairlease/fairlease/internal/store/sqlstore/postgres" // for its driver
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

func wantText(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestAnOperatorsCommands(t *testing.T) {
	dir := t.TempDir()
	n := Serve(t, "--data-dir", dir)
	run := func(line string) string {
		t.Helper()
		return output(t, append(strings.Fields(line), "--url", n.Addr, "--data-dir", dir)...)
	}
	run("tenant set acme results_per_sec=5 rates.v1.calls.limit=2k rates.v1.calls.shadow=true")
	run("tenant set acme weight=3")
	wantText(t, run("tenant get acme"), "rates.results_ingested.limit 5 override", "rates.v1.calls.limit 2000 override", "weight 3 override")
	run("tenant clear acme")
	wantText(t, run("tenant get acme"), "rates.results_ingested.limit 1000 builtin")
	wantText(t, run("tenant record .. --file "+WriteFile(t, `{"display_name": "Dots"}`)), "tenant .. ", "Dots")
	wantText(t, run("tenant suspend acme --note unpaid"), "suspended", "unpaid")
	wantText(t, run("tenant list"), "acme suspended")
	wantText(t, run("status"), "database ok")

	var token adminapi.NewToken
	check(t, json.Unmarshal([]byte(run("tenant token create other --name app --json")), &token))
	wantText(t, run("tenant token list"), token.ID+" app other [read write]")
	wantText(t, run("tenant token list --json"), `{ "items": [ { "id": "`+token.ID)
	run("tenant token revoke " + token.ID)
	wantText(t, run("audit verify"), "problems 0")
	n.Stop()

	admin, err := os.ReadFile(filepath.Join(dir, "admin-token"))
	check(t, err)
	if info, err := os.Stat(filepath.Join(dir, "admin-token")); err != nil || info.Mode() != 0o600 {
		t.Errorf("the admin token's file: %v, %v", info, err)
	}
	if log := n.Stderr(); strings.Contains(log, strings.TrimSpace(string(admin))) || strings.Contains(log, token.Secret) {
		t.Error("a secret is in the log")
	}
	wantStatus(t, Serve(t, "--data-dir", dir).Admit("acme", meter, 1), 403) // from its first request

	db, err := sql.Open("sqlite", filepath.Join(dir, sqlite.FileName)+"?_pragma=busy_timeout(30000)")
	check(t, err)
	defer db.Close()
	_, err = db.Exec(`UPDATE fairlease_audit SET subject = 'nobody' WHERE id = 2`)
	check(t, err)
	verify := Command{Args: []string{"audit", "verify", "--data-dir", dir}}.Start(t)
	if status := verify.Wait(); status != 1 {
		t.Errorf("exit status %d", status)
	}
	wantText(t, verify.Stdout(), "changed")
}

func TestOperatorsAtOnceLoseNoChange(t *testing.T) {
	const operators = 12
	n := Serve(t, adminFlag)
	tenant := func(args ...string) *Process {
		return Command{Args: append([]string{"tenant", "--url", n.Addr, adminFlag}, args...)}.Start(t)
	}
	var running []*Process
	for i := range operators {
		running = append(running, tenant("set", "acme", fmt.Sprintf("targets.t%d=1", i)))
	}
	for _, p := range running {
		if p.Wait() != 0 {
			t.Error(p.Stderr())
		}
	}
	if targets := n.Fairness("acme").Policy.Targets; len(targets) != operators {
		t.Errorf("targets = %v", targets)
	}

	tenant("lifecycle", "acme", "deleted").Wait()
	refused := tenant("set", "acme", "weight=2")
	if refused.Wait() != 1 || !strings.Contains(refused.Stderr(), "is deleted") {
		t.Errorf("set on a deleted tenant said: %s", refused.Stderr())
	}
}

func TestThePolicyFileIsReloaded(t *testing.T) {
	path := WriteFile(t, "defaults: {results_per_sec: 1}")
	n := Serve(t, adminFlag, "--config", path, "--flow-events-per-sec=9")
	check(t, os.WriteFile(path, []byte("defaults: {results_per_sek: 2}"), 0o600))
	n.AwaitMetric(`fairlease_reload_failing{config="policy"}`, 1)
	wantText(t, output(t, "status", "--url", n.Addr, adminFlag), "results_per_sek")
	if got := n.Fairness("open").Policy.Rates[meter].Limit; got != 1 {
		t.Errorf("limit %v after a bad file", got)
	}
	n.Signal(syscall.SIGHUP) // tries the same content again
	n.AwaitMetric(`fairlease_reload_failures_total{config="policy"}`, 2)

	check(t, os.WriteFile(path, []byte(`
defaults: {results_per_sec: 3, flow_events_per_sec: 3}
tokens: [{name: app, token: declared-secret, tenant: acme, scopes: [write]}]`), 0o600))
	n.AwaitMetric(`fairlease_reload_failing{config="policy"}`, 0)
	if rates := n.Fairness("open").Policy.Rates; rates[meter].Limit != 3 || rates["flow_events"].Limit != 9 {
		t.Errorf("rates = %+v", rates)
	}
	request := admitRequest("acme", meter, 1)
	wantStatus(t, n.Do(request), 401)
	request.Token = "declared-secret"
	wantStatus(t, n.Do(request), 200)
}

func TestTheCertificateIsReloaded(t *testing.T) {
	old, renewed := testenv.NewCert(t), testenv.NewCert(t)
	n := Serve(t, adminFlag, "--tls-cert-file", old.CertFile, "--tls-key-file", old.KeyFile)
	wantText(t, output(t, "status", "--url", "https://"+n.Addr, "--ca-file", old.CAFile, adminFlag), "tls loaded")
	check(t, os.Rename(renewed.CertFile, old.CertFile))
	check(t, os.Rename(renewed.KeyFile, old.KeyFile))
	testenv.Eventually(t, Patience, "the new certificate", func() bool {
		conn, err := tls.Dial("tcp", n.Addr, &tls.Config{RootCAs: renewed.Pool})
		return err == nil && conn.Close() == nil
	})
}
