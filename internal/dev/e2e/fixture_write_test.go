package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

var newFixture = flag.Bool("write-fixture", false, "write the fixture of a new version of the schema; needs Postgres and pg_dump")

const fixturePolicy = `
tenants:
  acme:
    burst_seconds: 5
    weight: 4
    backend_share: 2
    group: gold
    time_zone: Asia/Kolkata
    rates:
      calls: {limit: 500, per: 1m, burst: 600, mode: exact, shadow: true, billable: false}
      emails: {limit: unlimited}
    concurrency: {ingest: {requests: 64, units: 200000}}
    request_caps: {rows: 50000}
    budgets: {tokens: {limit: 1000, period: lifetime}}
    levels: {sessions: 5}
    targets: {nodes: 100}
    attributes: {plan: "d'or é"}
capacity:
  {max_in_flight: 300, max_queue: 50, fair_by: group, groups: {gold: {weight: 3}}, reads: 200, writes: 100, units: 1000000,
   acquire_timeout: 2s, adaptive: {query: {floor: 2, ceiling: 64, window: 30s, dry_run: true}}}
`

const fixtureProfile = `{"display_name": "Acme", "deployment": "eu-1", "labels": {"plan": "gold"}, "retention_days": 90,
	"storage_limit": "500GB", "time_zone": "Europe/Berlin", "resources": ["small-model"], "access": {"from": "2026-01-01T00:00:00Z"}}`

var (
	fixtureDay   = time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC)
	fixturePaths = []string{"tenants", "tenants/acme/fairness", "tokens", "capacity", "audit", "audit/verify", "usage", "usage/export"}
	// psqlOnly matches a dump's comments, blank lines and commands for psql.
	psqlOnly = regexp.MustCompile(`(?m)^(--.*|\\.*|)\n`)
)

func writeFixture(t *testing.T, sums []string) {
	dir := fixtureDir(len(sums))
	check(t, os.Mkdir(dir, 0o755)) // one that exists is never written again
	save := func(name string, data []byte) { check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600)) }
	save(fixtureMigration, []byte(sums[len(sums)-1]))

	server, data := testenv.Postgres(t), filepath.Join(dir, fixtureData)
	url := server.NewDatabase(t)
	embedded, err := sqlite.Open(data)
	check(t, err)
	remote, err := postgres.Open(url)
	check(t, err)
	found := map[string]evidence{"sqlite": fill(t, embedded), "postgres": fill(t, remote)}

	quiet := slog.New(slog.DiscardHandler)
	check(t, auth.New(auth.Config{Store: remote, Memory: auth.Memory{Dir: data, Database: fixtureAddress}, Logger: quiet}).Refresh(t.Context()))
	books, err := ledger.Open(lostReplies{embedded, remote}, ledger.Config{SpoolDir: filepath.Join(data, "spool"), Logger: quiet})
	check(t, err)
	for _, r := range []accounting.Record{tokensAt(2, 300), tokensAt(3, 200), permitAt(3)} {
		books.Append(r)
		_ = books.Sync(t.Context()) // makes a batch, which stays
	}
	check(t, books.Close())
	check(t, embedded.Close())
	check(t, remote.Close())

	dump, err := exec.CommandContext(t.Context(), "pg_dump", "--inserts", "--no-owner", "--no-privileges", url).Output()
	check(t, err)
	save(fixtureDump, psqlOnly.ReplaceAll(dump, nil))

	for database, flags := range map[string][]string{"sqlite": nil, "postgres": {"--postgres", url}} {
		n := serveFixture(t, dir, flags...)
		for _, path := range fixturePaths {
			found[database].Answers[path] = n.values(t, path)
		}
		text, err := json.MarshalIndent(found[database], "", " ")
		check(t, err)
		save(database+".json", append(text, '\n'))
	}
}

// lostReplies books in two databases, and says that it failed.
type lostReplies struct {
	*sqlstore.Store
	second *sqlstore.Store
}

func (l lostReplies) InsertUsage(ctx context.Context, writer string, seq int64, records []accounting.Record) error {
	_, _ = l.Store.InsertUsage(ctx, writer, seq, records), l.second.InsertUsage(ctx, writer, seq, records)
	return sqlstore.ErrUnavailable
}

func tokensAt(hour time.Duration, units int64) accounting.Record {
	return accounting.Record{
		Tenant: "acme", At: fixtureDay.Add(hour * time.Hour), Meter: "tokens", BillableUnits: units,
		Period: calendar.Of(policy.Lifetime, fixtureDay, time.UTC, time.Time{}).Label,
		Counts: accounting.Counts{AdmittedCalls: 6, AdmittedUnits: units, ShedCalls: 4, ShedUnits: 5, ShadowShedCalls: 2, ShadowShedUnits: 3},
	}
}

func permitAt(hour time.Duration) accounting.Record {
	return accounting.Record{
		Tenant: "acme", At: fixtureDay.Add(hour * time.Hour), Surface: "query", Operation: "search", Outcome: accounting.Queued,
		Permits: 1, Wait: 20 * time.Millisecond, Duration: time.Second, Costs: map[string]int64{"rows": 7},
	}
}

// fill puts something in every table.
func fill(t *testing.T, s *sqlstore.Store) evidence {
	const ada = "user:ada"
	ctx := t.Context()
	done := func(_ any, err error) {
		t.Helper()
		check(t, err)
	}
	file, err := policy.Parse([]byte(fixturePolicy))
	check(t, err)
	var profile sqlstore.Profile
	check(t, json.Unmarshal([]byte(fixtureProfile), &profile))
	done(s.PutTenant(ctx, ada, "acme", profile, policy.Active))
	done(s.ResetTerm(ctx, ada, "acme"))
	check(t, s.PutOverride(ctx, ada, "acme", file.Tenants["acme"]))
	check(t, s.PutCapacity(ctx, ada, file.Capacity))
	nights := policy.Access{Hours: []policy.Hours{{Days: []time.Weekday{time.Friday}, From: 22 * time.Hour, Until: time.Hour}}}
	done(s.PutTenant(ctx, ada, "globex", sqlstore.Profile{Access: nights}, ""))
	done(s.SetLifecycle(ctx, ada, "globex", policy.Suspended, "unpaid"))

	write := []policy.Scope{policy.Write}
	spec := sqlstore.TokenSpec{Name: "app", ExpiresAt: fixtureDay.AddDate(500, 0, 0), Grants: []sqlstore.Grant{{Tenant: "acme", Scopes: write}, {Tenant: "gone", Scopes: write}}}
	_, secret, err := s.CreateToken(ctx, ada, spec)
	check(t, err)
	revoked, revokedSecret, err := s.CreateToken(ctx, ada, spec)
	check(t, err)
	check(t, s.RevokeToken(ctx, ada, revoked.ID))
	done(s.SetLifecycle(ctx, ada, "gone", policy.Deleted, ""))

	nodes := sqlstore.Gauge{Tenant: "acme", Dimension: "nodes"}
	check(t, s.PutGauge(ctx, nodes, 90, func(int64) bool { return true }))
	done(s.Cross(ctx, "system:capacity-monitor", []sqlstore.Gauge{nodes}))
	done(s.Append(ctx, audit.Event{Tenant: "acme", Subject: "system:adaptive-limiter", Relation: "throttle.started", Key: "once", After: []byte(`{"reason":"slow"}`)}))

	rejected := permitAt(1)
	rejected.Outcome, rejected.Reason, rejected.Duration = accounting.Rejected, "capacity_exceeded", 0
	check(t, s.InsertUsage(ctx, "earlier", 1, []accounting.Record{tokensAt(0, 150), permitAt(0), tokensAt(1, 250), rejected}))
	check(t, s.RollUp(ctx, fixtureDay.Add(time.Hour)))
	return evidence{Token: secret, RevokedToken: revokedSecret, Answers: map[string][]any{}}
}
