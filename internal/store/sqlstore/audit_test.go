package sqlstore_test

import (
	"testing"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

func testAuditList(t *testing.T, db database) {
	ctx := t.Context()
	ok(t, db.PutOverride(ctx, ada, "acme", policy.Policy{Weight: 2}))
	ok(t, db.PutOverride(ctx, "user:bob", "acme", policy.Policy{Weight: 3}))
	ok(t, db.PutCapacity(ctx, ada, policy.Capacity{MaxInFlight: 9}))
	crossed := audit.Event{Tenant: "acme", Subject: "system:monitor", Relation: "crossed", Key: "k"}
	equal(t, must(db.Append(ctx, crossed))(t), true)
	equal(t, must(db.Append(ctx, crossed))(t), false)

	all := must(db.Audit(ctx, sqlstore.AuditFilter{}, sqlstore.Page{}))(t).Items
	equal(t, all[0].Event, crossed)
	equal(t, all[2].Event, audit.Event{
		Tenant: "acme", Subject: "user:bob", Relation: "override.put", Before: []byte(`{"weight":2}`), After: []byte(`{"weight":3}`),
	})
	for filter, want := range map[sqlstore.AuditFilter][]int64{
		{Tenant: new("acme")}:                    {4, 2, 1},
		{Tenant: new(audit.Deployment)}:          {3},
		{Subject: ada, Relation: "override.put"}: {1},
		{From: all[2].Time, To: all[0].Time}:     {3, 2},
		{Subject: "nobody"}:                      nil,
	} {
		var ids []int64
		for page := (sqlstore.Page{Limit: 2}); ; {
			list := must(db.Audit(ctx, filter, page))(t)
			for _, e := range list.Items {
				ids = append(ids, e.ID)
			}
			if page.After = list.Next; page.After == "" {
				break
			}
		}
		equal(t, ids, want)
	}
}

func testWriteNeedsItsAudit(t *testing.T, db database) {
	ctx := t.Context()
	ok(t, db.Ready(ctx))
	db.exec(t, `DROP TABLE fairlease_audit_heads`)
	fails(t, db.PutOverride(ctx, ada, "acme", fullPolicy()), sqlstore.ErrUnavailable, "")
	equal(t, must(db.Fetch(ctx, []string{"acme"}))(t), nil)
	equal(t, must(db.Changes(ctx, 0))(t), policy.Changes{})
}

func testVerifyFindsDamagedRows(t *testing.T, db database) {
	for _, tenant := range []string{"a", "a", "a", "a", "b", "b", "c", "d"} {
		ok(t, db.PutOverride(t.Context(), ada, tenant, fullPolicy()))
	}
	db.exec(t, `UPDATE fairlease_audit SET subject = 'user:bob' WHERE id = 1`)
	db.exec(t, `DELETE FROM fairlease_audit WHERE id IN (3, 6, 7)`)
	_, problems := db.verify(t)
	equal(t, problems, []string{
		`tenant "a": entry 1 (id 1) does not match its hash`,
		`tenant "a": entry 3 is missing`,
		`tenant "b": entry 2 is missing`,
		`tenant "c": entry 1 is missing`,
	})

	db.exec(t, `DELETE FROM fairlease_audit WHERE tenant = 'd'`)
	db.exec(t, `DELETE FROM fairlease_audit_heads WHERE tenant = 'd'`)
	_, problems = db.verify(t)
	equal(t, problems[4:], []string{"by id, entry 3 is missing", "by id, entries 6 to 8 are missing"})
}
