package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

// A fixture is a folder testdata/schema-N, written once by the release that brought
// that version of the schema. Every later release must open it.
const (
	fixtureData      = "data" // a data directory, with SQLite and a spool
	fixtureDump      = "postgres.sql"
	fixtureMigration = "migration.sha256"
	// fixtureAddress is the database that the data directory remembers tokens of.
	fixtureAddress = "db:5432/fairlease"
)

// evidence is what a fixture's own release showed of one of its databases.
type evidence struct {
	// Token and RevokedToken are acme's, and are valid nowhere else.
	Token        string `json:"token"`
	RevokedToken string `json:"revoked_token"`
	// Answers holds the values of each body, by path under /provider/v1/.
	Answers map[string][]any `json:"answers"`
}

func fixtureDir(version int) string { return fmt.Sprint("testdata/schema-", version) }

func readFile(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return data
}

// migrationSums returns the checksum of each migration, the first first.
func migrationSums(t *testing.T) (sums []string) {
	paths, err := filepath.Glob("../../store/sqlstore/migrations/*.sql")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no migrations: %v", err)
	}
	for _, path := range paths {
		sums = append(sums, fmt.Sprintf("%x  %s\n", sha256.Sum256(readFile(t, path)), filepath.Base(path)))
	}
	return sums
}

func TestEveryMigrationHasItsFixtureAndIsUnchanged(t *testing.T) {
	sums := migrationSums(t)
	if *newFixture {
		writeFixture(t, sums)
	}
	for i, sum := range sums {
		released, err := os.ReadFile(filepath.Join(fixtureDir(i+1), fixtureMigration))
		if err != nil {
			t.Errorf("schema %d has no fixture; write it with: go test ./internal/dev/e2e -run EveryMigration -write-fixture", i+1)
		} else if string(released) != sum {
			t.Errorf("a released migration was edited; add a new one instead\nreleased: %snow:      %s", released, sum)
		}
	}
	if _, err := os.Stat(fixtureDir(len(sums) + 1)); err == nil {
		t.Error("a released migration was removed")
	}
}

func TestFixturesOpen(t *testing.T) {
	dirs, err := filepath.Glob("testdata/schema-*")
	check(t, err)
	for _, dir := range dirs {
		t.Run(filepath.Base(dir)+"/sqlite", func(t *testing.T) { wantWhole(t, dir, "sqlite") })
		t.Run(filepath.Base(dir)+"/postgres", func(t *testing.T) {
			wantWhole(t, dir, "postgres", "--postgres", restore(t, testenv.Postgres(t), dir))
		})
		t.Run(filepath.Base(dir)+"/guarded tenants", func(t *testing.T) {
			memory := auth.Memory{Dir: filepath.Join(dir, fixtureData), Database: fixtureAddress}
			offline := auth.New(auth.Config{Memory: memory, Logger: slog.New(slog.DiscardHandler)})
			if _, p := offline.ActFor(auth.Caller{}, "acme", policy.Read); p == nil || p.Code != httpwire.Unauthorized {
				t.Errorf("a node without its database answers %+v", p)
			}
		})
	}
}

func restore(t *testing.T, server *testenv.PostgresServer, dir string) (url string) {
	url = server.NewDatabase(t)
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), string(readFile(t, dir, fixtureDump)))
	check(t, err)
	return url
}

// serveFixture runs a node on a copy of the data directory, until it has taken a
// sample and booked the spool.
func serveFixture(t *testing.T, dir string, flags ...string) *Node {
	data := t.TempDir()
	check(t, os.CopyFS(data, os.DirFS(filepath.Join(dir, fixtureData))))
	n := Serve(t, append(flags, adminFlag, "--data-dir", data, "--capacity-sample-interval=100ms")...)
	testenv.Eventually(t, Patience, "a sample of the stored level", func() bool {
		return strings.Contains(n.Get("/metrics").Body, `fairlease_capacity_ratio{dimension="nodes",tenant_id="acme"} 0.9`+"\n")
	})
	n.AwaitMetric("fairlease_ledger_spool_bytes", 0)
	return n
}

func (n *Node) values(t *testing.T, path string) (values []any) {
	resp := n.Do(Request{Method: http.MethodGet, Path: "/provider/v1/" + path, Token: adminToken})
	wantStatus(t, resp, http.StatusOK)
	for line := range strings.Lines(resp.Body) {
		var v any
		check(t, json.Unmarshal([]byte(line), &v))
		values = append(values, v)
	}
	return values
}

func wantWhole(t *testing.T, dir, database string, flags ...string) {
	var then evidence
	check(t, json.Unmarshal(readFile(t, dir, database+".json"), &then))
	n := serveFixture(t, dir, flags...)
	for path, want := range then.Answers {
		wantAtLeast(t, path, n.values(t, path), want)
	}

	asAdmin := func(method, path, body string) Response {
		return n.Do(Request{Method: method, Path: "/provider/v1/" + path, Body: body, Token: adminToken})
	}
	spend := func(token string, units int64) Response {
		r := admitRequest("acme", "tokens", units)
		r.Token = token
		return n.Do(r)
	}
	wantStatus(t, spend("", 1), http.StatusUnauthorized)
	wantStatus(t, spend(then.RevokedToken, 1), http.StatusUnauthorized)
	wantText(t, n.Admit("globex", meter, 1).Body, "tenant_inactive")
	// Of 1,000, the database has 400, the spool 200, and both the same 300.
	wantStatus(t, asAdmin(http.MethodPost, "usage/reconcile", ""), http.StatusOK)
	wantStatus(t, spend(then.Token, 100), http.StatusOK)
	wantText(t, spend(then.Token, 1).Body, "budget_exhausted")

	wantStatus(t, asAdmin(http.MethodPut, "tenants/acme/fairness", `{"weight": 9}`), http.StatusOK)
	wantText(t, asAdmin(http.MethodGet, "usage?tenant=acme", "").Body, `"partial":false`)
	digest := then.Answers["audit/verify"][0].(map[string]any)["digest"]
	wantText(t, asAdmin(http.MethodGet, fmt.Sprint("audit/verify?digest=", digest), "").Body, `"problems":0`)
	n.Stop()
}

// wantAtLeast compares decoded JSON. A later release may add members to an object.
func wantAtLeast(t *testing.T, place string, got, want any) {
	t.Helper()
	switch want := want.(type) {
	case map[string]any:
		members, _ := got.(map[string]any)
		for name, value := range want {
			wantAtLeast(t, place+"."+name, members[name], value)
		}
	case []any:
		items, _ := got.([]any)
		if len(items) != len(want) {
			t.Errorf("%s has %d items, and had %d", place, len(items), len(want))
			return
		}
		for i := range want {
			wantAtLeast(t, fmt.Sprintf("%s[%d]", place, i), items[i], want[i])
		}
	default:
		if got != want {
			t.Errorf("%s is %v, and was %v", place, got, want)
		}
	}
}
