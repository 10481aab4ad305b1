package e2e

import (
	"database/sql"
	"encoding/json"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const (
	adminToken = "admin-" + secret
	adminFlag  = "--admin-token=" + adminToken
)

func (n *Node) provide(method, path, body string) Response {
	n.t.Helper()
	return n.Do(Request{Method: method, Path: "/provider/v1/" + path, Body: body, Token: adminToken})
}

func wantStatus(t *testing.T, resp Response, status int) {
	t.Helper()
	if resp.Status != status {
		t.Fatalf("got %d %s, want %d", resp.Status, resp.Body, status)
	}
}

func decode[T any](t *testing.T, resp Response, status int) (body T) {
	t.Helper()
	wantStatus(t, resp, status)
	check(t, json.Unmarshal([]byte(resp.Body), &body))
	return body
}

// everywhere waits until a condition holds on all nodes, and logs how long that took.
func everywhere(t *testing.T, nodes []*Node, what string, holds func(*Node) bool) {
	t.Helper()
	start := time.Now()
	for _, n := range nodes {
		testenv.Eventually(t, Patience, what, func() bool { return holds(n) })
	}
	t.Logf("%s took %v", what, time.Since(start))
}

func answers(r Request, status int) func(*Node) bool {
	return func(n *Node) bool { return n.Do(r).Status == status }
}

func TestWritesReachEveryNodeAndOutlastTheDatabase(t *testing.T) {
	redis, postgres := testenv.Redis(t), testenv.Postgres(t)
	flags := []string{adminFlag, "--postgres", postgres.NewDatabase(t)}
	nodes := Cluster(t, 3, redis, flags...)
	first, suspended := nodes[0], admitRequest("late-payer", meter, 1)

	wantStatus(t, first.provide(http.MethodPut, "tenants/noisy/fairness", `{"results_per_sec": 7}`), 200)
	everywhere(t, nodes, "the clamp", func(n *Node) bool { return n.Fairness("noisy").Policy.Rates[meter].Limit == 7 })
	wantStatus(t, first.provide(http.MethodPost, "tenants/late-payer/lifecycle", `{"lifecycle": "suspended"}`), 200)
	wantStatus(t, first.Do(suspended), 403)
	everywhere(t, nodes, "the suspension", answers(suspended, 403))

	const spec = `{"name": "app", "tenant": "acme", "scopes": ["write"]}`
	kept := decode[adminapi.NewToken](t, first.provide(http.MethodPost, "tokens", spec), 201)
	revoked := decode[adminapi.NewToken](t, first.provide(http.MethodPost, "tokens", spec), 201)
	with := func(token string) Request {
		r := admitRequest("acme", meter, 1)
		r.Token = token
		return r
	}
	everywhere(t, nodes, "the need for a token", answers(with(""), 401))
	everywhere(t, nodes, "a new token", answers(with(revoked.Secret), 200))
	wantStatus(t, first.provide(http.MethodDelete, "tokens/"+revoked.ID, ""), 204)
	everywhere(t, nodes, "the revocation", answers(with(revoked.Secret), 401))
	wantStatus(t, first.Do(with(kept.Secret)), 200)
	wantHealthy(t, nodes...)

	postgres.Stop()
	wantStatus(t, first.provide(http.MethodPut, "tenants/noisy/fairness", `{}`), 503)
	wantStatus(t, first.Do(suspended), 403)
	wantStatus(t, first.Do(with(kept.Secret)), 200)
	wantStatus(t, first.Admit("newcomer", meter, 1), 200)

	blind := Serve(t, append(flags, "--redis", redis.URL())...)
	wantStatus(t, blind.Get("/readyz"), 200)
	wantStatus(t, blind.Do(with("")), 200)
	wantStatus(t, blind.Do(with(kept.Secret)), 503)
	wantStatus(t, blind.Get("/v1/fairness"), 503)
	wantStatus(t, blind.Do(with(adminToken)), 200)
	postgres.Start()
	everywhere(t, []*Node{blind}, "recovery", answers(with(""), 401))
	wantStatus(t, blind.Do(suspended), 403)
}

func TestARestartInADatabaseOutageKnowsWhoNeedsAToken(t *testing.T) {
	postgres := testenv.Postgres(t)
	flags := []string{adminFlag, "--postgres", postgres.NewDatabase(t), "--data-dir", t.TempDir()}
	n := Serve(t, flags...)
	wantStatus(t, n.provide(http.MethodPost, "tokens", `{"name": "app", "tenant": "acme", "scopes": ["write"]}`), 201)
	n.Stop()
	postgres.Stop()
	n = Serve(t, flags...)
	wantStatus(t, n.Admit("acme", meter, 1), 401)
	wantStatus(t, n.Admit("open", meter, 1), 200)
	wantStatus(t, n.Get("/v1/fairness"), 200)
}

func TestVerifyRefusesAnEmptyDatabase(t *testing.T) {
	p := Command{Args: []string{"audit", "verify", "--postgres", testenv.Postgres(t).NewDatabase(t)}}.Start(t)
	if status := p.Wait(); status != 1 {
		t.Errorf("exit status %d", status)
	}
	wantText(t, p.Stderr(), "no fairlease schema")
}

func TestANewerSchemaStopsTheStart(t *testing.T) {
	url := testenv.Postgres(t).NewDatabase(t)
	n := Serve(t, "--postgres", url)
	everywhere(t, []*Node{n}, "the migration", answers(Request{Path: "/v1/fairness"}, 200))
	n.Stop()
	db, err := sql.Open("pgx", url)
	check(t, err)
	defer db.Close()
	_, err = db.Exec(`INSERT INTO fairlease_schema (version_id, is_applied) VALUES (9999, true)`)
	check(t, err)
	p := ServeCommand("--postgres", url).Start(t)
	if status := p.Wait(); status != 1 {
		t.Errorf("exit status %d", status)
	}
	wantText(t, p.Stderr(), "newer release")
}

func TestNodesWithTheirOwnDatabasesRefuseWrites(t *testing.T) {
	redis := testenv.Redis(t)
	n := Cluster(t, 2, redis, adminFlag)[0]
	n.AwaitMetric("fairlease_store_drift", 1)
	for range 2 {
		resp := n.provide(http.MethodPut, "tenants/acme/fairness", `{"weight": 2}`)
		wantStatus(t, resp, 409)
		wantText(t, resp.Body, "--postgres")
		redis.Kill()
	}
}

func TestPermitsAreSharedAndOutliveTheirNode(t *testing.T) {
	nodes := Cluster(t, 2, testenv.Redis(t), "--query-concurrency=2")
	doomed, other := nodes[0], nodes[1]
	ask := func(rest string) Request {
		return Request{Method: http.MethodPost, Path: "/v1/permits", Tenant: "acme", Body: `{"surface": "query"` + rest + "}"}
	}
	take := func(n *Node, rest string) string {
		return "/v1/permits/" + decode[struct{ ID string }](t, n.Do(ask(rest)), 201).ID
	}
	kept, abandoned := take(doomed, `, "ttl": "1h"`), take(doomed, `, "ttl": "1h"`)
	wantStatus(t, other.Do(ask("")), 429)
	wantHealthy(t, doomed)
	doomed.Signal(syscall.SIGKILL)
	doomed.Wait()
	other.AwaitMetric("fairlease_nodes", 1)
	wantStatus(t, other.Do(ask("")), 429)

	wantStatus(t, other.Do(Request{Method: http.MethodPut, Path: abandoned, Body: `{"ttl": "200ms"}`}), 200)
	take(other, `, "ttl": "1h", "max_wait": "50s"`)
	wantStatus(t, other.Do(Request{Method: http.MethodPut, Path: abandoned}), 404)
	for range 2 {
		wantStatus(t, other.Do(Request{Method: http.MethodDelete, Path: kept}), 204)
	}
	take(other, `, "ttl": "1h"`)
	wantStatus(t, other.Do(ask("")), 429)
	wantHealthy(t, other)
}
