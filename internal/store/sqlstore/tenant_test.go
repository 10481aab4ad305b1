package sqlstore_test

import (
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

func testTenantRecord(t *testing.T, db database) {
	ctx := t.Context()
	fails(t, errOf(db.Tenant(ctx, "acme")), sqlstore.ErrNotFound, "no record")
	profile := sqlstore.Profile{
		DisplayName: "Acme", Deployment: "eu", Labels: map[string]string{"tier": "gold"}, RetentionDays: 30,
		StorageLimit: 1 << 40, TimeZone: "Europe/Berlin", Resources: []string{"large", "small"},
		Access: policy.Access{
			From:  time.Unix(1e9, 1).UTC(),
			Hours: []policy.Hours{{Days: []time.Weekday{time.Friday}, From: 22 * time.Hour, Until: time.Hour}},
		},
	}
	created := must(db.PutTenant(ctx, ada, "acme", profile, policy.Provisioning))(t)
	equal(t, created.Profile, profile)
	equal(t, must(db.Tenant(ctx, "acme"))(t), created)

	first, second := must(db.ResetTerm(ctx, ada, "acme"))(t), must(db.ResetTerm(ctx, ada, "acme"))(t)
	equal(t, second.TermStart.After(first.TermStart), true)
	equal(t, must(db.Fetch(ctx, []string{"acme"}))(t), []policy.Tenant{{
		ID: "acme", Lifecycle: policy.Provisioning, TimeZone: profile.TimeZone, Access: profile.Access,
		Resources: profile.Resources, StorageLimit: profile.StorageLimit, TermStart: second.TermStart,
	}})

	must(db.PutTenant(ctx, ada, "acme", sqlstore.Profile{}, ""))(t)
	got, want := must(db.Tenant(ctx, "acme"))(t), second
	want.Profile, want.UpdatedAt = sqlstore.Profile{}, got.UpdatedAt
	equal(t, got, want)
}

func testLifecycle(t *testing.T, db database) {
	ctx := t.Context()
	states := []policy.Lifecycle{policy.Provisioning, policy.Active, policy.Suspended, policy.Deleting, policy.Deleted}
	refused := map[policy.Lifecycle][]policy.Lifecycle{
		policy.Provisioning: {policy.Suspended},
		policy.Active:       {policy.Provisioning},
		policy.Suspended:    {policy.Provisioning},
		policy.Deleting:     {policy.Provisioning, policy.Active, policy.Suspended},
		policy.Deleted:      {policy.Active, policy.Suspended, policy.Deleting},
	}
	for _, from := range states {
		for _, to := range states {
			id := string(from + " to " + to)
			before := must(db.SetLifecycle(ctx, ada, id, from, "first"))(t)
			_, err := db.SetLifecycle(ctx, ada, id, to, "second")
			after := must(db.Tenant(ctx, id))(t)
			if slices.Contains(refused[from], to) {
				fails(t, err, sqlstore.ErrConflict, "it can become")
				equal(t, after, before)
				continue
			}
			ok(t, err)
			if after.Lifecycle != to || after.Note != "second" || after.LifecycleAt.Equal(before.LifecycleAt) != (from == to) {
				t.Errorf("%+v became %+v", before, after)
			}
		}
	}
}

func testDeletingDismantles(t *testing.T, db database) {
	ctx := t.Context()
	ok(t, db.PutOverride(ctx, ada, "acme", fullPolicy()))
	_, own := db.createToken(t, reading("acme"))
	_, shared := db.createToken(t, reading("acme", "globex"))
	_, global := db.createToken(t, reading("*"))
	cursor := must(db.TokenChanges(ctx, sqlstore.TokenCursor{}))(t).Next

	must(db.SetLifecycle(ctx, ada, "acme", policy.Deleting, ""))(t)
	must(db.SetLifecycle(ctx, ada, "*", policy.Deleted, ""))(t)

	equal(t, must(db.Fetch(ctx, []string{"acme"}))(t), []policy.Tenant{{ID: "acme", Lifecycle: policy.Deleting}})
	fails(t, errOf(db.TokenByHash(ctx, sha256.Sum256([]byte(own)))), sqlstore.ErrNotFound, "")
	equal(t, must(db.TokenByHash(ctx, sha256.Sum256([]byte(shared))))(t).TokenSpec, reading("globex"))
	equal(t, must(db.TokenByHash(ctx, sha256.Sum256([]byte(global))))(t).TokenSpec, reading("*"))
	equal(t, len(must(db.TokenChanges(ctx, cursor))(t).Tokens) > 0, true)
	equal(t, db.relations(t, "acme"), []string{"token.revoke", "override.delete", "tenant.lifecycle", "token.create", "override.put"})
	equal(t, db.relations(t, audit.Deployment), []string{"token.withdraw_grant", "token.create", "token.create"})

	fails(t, db.PutOverride(ctx, ada, "acme", fullPolicy()), sqlstore.ErrConflict, "is deleting")
	_, _, err := db.CreateToken(ctx, ada, reading("acme"))
	fails(t, err, sqlstore.ErrConflict, "is deleting")
}

func testDeletingClearsLevels(t *testing.T, db database) {
	ctx, accept := t.Context(), func(int64) bool { return true }
	gauges := []sqlstore.Gauge{{Tenant: "acme", Dimension: "storage_bytes"}, {Tenant: "acme", Dimension: "nodes"}, {Tenant: "other", Dimension: "nodes"}}
	for _, g := range gauges {
		ok(t, db.PutGauge(ctx, g, 9, accept))
	}
	must(db.Cross(ctx, ada, gauges))(t)
	must(db.SetLifecycle(ctx, ada, "acme", policy.Deleted, ""))(t)
	fails(t, db.PutGauge(ctx, gauges[0], 1, accept), sqlstore.ErrConflict, "deleted")
	ok(t, db.PutGauge(ctx, gauges[2], 8, accept))

	changes, _, err := db.Gauges(ctx, int64(len(gauges))) // as a node that was up to date asks
	ok(t, err)
	values := map[sqlstore.Gauge]int64{}
	for _, l := range changes {
		values[l.Gauge] = l.Value
	}
	equal(t, values, map[sqlstore.Gauge]int64{gauges[0]: 0, gauges[1]: 0, gauges[2]: 8})
	equal(t, must(db.Crossed(ctx))(t), map[sqlstore.Gauge]bool{gauges[2]: true})
}
