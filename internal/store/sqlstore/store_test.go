package sqlstore_test

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

func testInvalidInput(t *testing.T, db database) {
	ctx := t.Context()
	putTenant := func(p sqlstore.Profile) error { return errOf(db.PutTenant(ctx, ada, "a", p, "")) }
	createToken := func(expires time.Time, grants ...sqlstore.Grant) error {
		_, _, err := db.CreateToken(ctx, ada, sqlstore.TokenSpec{Name: "n", Grants: grants, ExpiresAt: expires})
		return err
	}
	for text, err := range map[string]error{
		"actor: is empty":      db.PutOverride(ctx, "", "a", policy.Policy{}),
		"tenant id contains":   db.DeleteOverride(ctx, ada, "a\x00"),
		"weight:":              db.PutOverride(ctx, ada, "a", policy.Policy{Weight: -1}),
		"reads:":               db.PutCapacity(ctx, ada, policy.Capacity{Reads: -1}),
		"display_name:":        putTenant(sqlstore.Profile{DisplayName: "\xff"}),
		"retention_days:":      putTenant(sqlstore.Profile{RetentionDays: -1}),
		`labels."k":`:          putTenant(sqlstore.Profile{Labels: map[string]string{"k": "\n"}}),
		"time_zone:":           putTenant(sqlstore.Profile{TimeZone: "Nowhere"}),
		"lifecycle: must":      errOf(db.SetLifecycle(ctx, ada, "a", "paused", "")),
		"lifecycle: is empty":  errOf(db.SetLifecycle(ctx, ada, "a", "", "")),
		"note:":                errOf(db.SetLifecycle(ctx, ada, "a", policy.Active, strings.Repeat("x", 1025))),
		"limit:":               errOf(db.Tenants(ctx, sqlstore.Page{Limit: 1001})),
		"after: contains":      errOf(db.Overrides(ctx, sqlstore.Page{After: "\x00"})),
		"after: does not":      errOf(db.Audit(ctx, sqlstore.AuditFilter{}, sqlstore.Page{After: "x"})),
		"before: must be JSON": errOf(db.Append(ctx, audit.Event{Subject: "s", Relation: "r", Before: []byte("{")})),
		"the most is 10000":    errOf(db.Fetch(ctx, make([]string, 10_001))),
		"grants: must":         createToken(time.Time{}),
		"grants[0].scopes:":    createToken(time.Time{}, sqlstore.Grant{Tenant: "a", Scopes: []policy.Scope{"root"}}),
		"grants[1].tenant:":    createToken(time.Time{}, reading("a", "a").Grants...),
		"expires_at:":          createToken(time.Unix(1, 0), reading("a").Grants...),
	} {
		fails(t, err, sqlstore.ErrInvalid, text)
	}
	report, _ := db.verify(t)
	equal(t, report.Entries, 0)
}

func TestPostgresOutage(t *testing.T) {
	server := testenv.Postgres(t)
	url := server.NewDatabase(t)
	server.Stop()
	s := must(postgres.Open(url))(t)
	defer s.Close()
	for range 2 { // before the migration, and after it
		fails(t, errOf(s.Changes(t.Context(), 0)), sqlstore.ErrUnavailable, "")
		server.Start()
		ok(t, s.PutOverride(t.Context(), ada, "acme", policy.Policy{Weight: 2}))
		server.Stop()
	}
}

func TestSilentServerEndsAtTheDeadline(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	s := must(postgres.Open("postgres://u@" + listener.Addr().String() + "/d"))(t)
	defer s.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	err := s.Ready(ctx)
	fails(t, err, sqlstore.ErrUnavailable, "")
	fails(t, err, context.DeadlineExceeded, "")
}

func TestStoreRecoversFromAHang(t *testing.T) {
	server := testenv.Postgres(t)
	proxy := must(faultproxy.Start(server.Addr))(t)
	defer proxy.Close()
	s := must(postgres.Open(strings.Replace(server.NewDatabase(t), server.Addr, proxy.Addr(), 1)))(t)
	defer s.Close()
	ok(t, s.Ready(t.Context()))

	proxy.Hang()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	fails(t, s.PutOverride(ctx, ada, "acme", policy.Policy{}), sqlstore.ErrUnavailable, "")
	proxy.Restore()
	ok(t, s.PutOverride(t.Context(), ada, "acme", policy.Policy{}))
}

func TestErrorsHideThePassword(t *testing.T) {
	server := testenv.Postgres(t)
	hidden := func(err error) {
		t.Helper()
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got error %v", err)
		}
	}
	for _, userinfo := range []string{"u:%hunter2", "u:a/hunter2", "u:1/hunter2", "u:a@hunter2"} {
		hidden(errOf(postgres.Open("postgres://" + userinfo + "@" + server.Addr + "/d")))
	}
	s := must(postgres.Open("postgres://nobody:hunter2@" + server.Addr + "/d"))(t)
	defer s.Close()
	hidden(s.Ready(t.Context()))
}

func TestSQLiteFilesArePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	dir := filepath.Join(t.TempDir(), "a b?#%", "data")
	s := must(sqlite.Open(dir))(t)
	defer s.Close()
	ok(t, s.Ready(t.Context()))
	for _, suffix := range []string{"", "-wal", "-shm"} {
		equal(t, must(os.Stat(filepath.Join(dir, sqlite.FileName+suffix)))(t).Mode(), 0o600)
	}
}
