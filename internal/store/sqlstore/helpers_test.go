package sqlstore_test

import (
	"database/sql"
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/postgres"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

const ada = "user:ada"

// database is an empty database of either kind, with one node's store on it.
type database struct {
	*sqlstore.Store
	// open returns the store of another node.
	open func() *sqlstore.Store
	// raw goes around the store.
	raw *sql.DB
}

// suite holds the tests that run on both databases.
var suite = map[string]func(*testing.T, database){
	"NodesStartTogether":     testNodesStartTogether,
	"UsageBookedOnce":        testUsageBookedOnce,
	"UsageReportAndRollUp":   testUsageReportAndRollUp,
	"UsageOfManyTenants":     testUsageOfManyTenants,
	"LevelsAndCrossings":     testLevelsAndCrossings,
	"AttachNeverMigrates":    testAttachNeverMigrates,
	"DeletingClearsLevels":   testDeletingClearsLevels,
	"Upgrade":                testUpgrade,
	"TokenFeed":              testTokenFeed,
	"OverrideVersions":       testOverrideVersions,
	"NewerSchema":            testNewerSchema,
	"OverridesRoundTrip":     testOverridesRoundTrip,
	"TablesCheckBounds":      testTablesCheckBounds,
	"IDsStayText":            testIDsStayText,
	"InvalidInput":           testInvalidInput,
	"Feed":                   testFeed,
	"FeedPages":              testFeedPages,
	"LargeOverrides":         testLargeOverrides,
	"ConcurrentWriters":      testConcurrentWriters,
	"TenantRecord":           testTenantRecord,
	"Lifecycle":              testLifecycle,
	"DeletingDismantles":     testDeletingDismantles,
	"Tokens":                 testTokens,
	"TokenLimits":            testTokenLimits,
	"AuditList":              testAuditList,
	"WriteNeedsItsAudit":     testWriteNeedsItsAudit,
	"VerifyFindsDamagedRows": testVerifyFindsDamagedRows,
}

func TestSQLite(t *testing.T) {
	runSuite(t, "sqlite", sqlite.Open, func(t *testing.T) (string, string) {
		dir := t.TempDir()
		return dir, filepath.Join(dir, sqlite.FileName)
	})
}

func TestPostgres(t *testing.T) {
	server := testenv.Postgres(t)
	runSuite(t, "pgx", postgres.Open, func(t *testing.T) (string, string) {
		url := server.NewDatabase(t)
		return url, url
	})
}

func runSuite(t *testing.T, driver string, open func(string) (*sqlstore.Store, error), create func(*testing.T) (place, source string)) {
	for name, test := range suite {
		t.Run(name, func(t *testing.T) {
			place, source := create(t)
			db := database{raw: must(sql.Open(driver, source))(t), open: func() *sqlstore.Store {
				s := must(open(place))(t)
				t.Cleanup(func() { ok(t, s.Close()) })
				return s
			}}
			t.Cleanup(func() { ok(t, db.raw.Close()) })
			db.Store = db.open()
			test(t, db)
		})
	}
}

func (db database) exec(t *testing.T, statement string) {
	t.Helper()
	must(db.raw.ExecContext(t.Context(), statement))(t)
}

func (db database) verify(t *testing.T) (report audit.Report, problems []string) {
	t.Helper()
	report = must(db.Verify(t.Context(), audit.Digest{}, func(p audit.Problem) { problems = append(problems, p.String()) }))(t)
	return report, problems
}

// relations lists what was done in one chain, the newest first.
func (db database) relations(t *testing.T, tenant string) (relations []string) {
	t.Helper()
	for _, e := range must(db.Audit(t.Context(), sqlstore.AuditFilter{Tenant: &tenant}, sqlstore.Page{}))(t).Items {
		relations = append(relations, e.Relation)
	}
	return relations
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		ok(t, err)
		return v
	}
}

func errOf[T any](_ T, err error) error { return err }

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func fails(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want %q with %q", err, kind, text)
	}
}
