package sqlstore_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

func testFeed(t *testing.T, db database) {
	ctx := t.Context()
	changes := func(after int64) policy.Changes { return must(db.Changes(ctx, after))(t) }
	equal(t, changes(0), policy.Changes{})

	ok(t, db.PutOverride(ctx, ada, "b", fullPolicy()))
	ok(t, db.PutCapacity(ctx, ada, fullCapacity()))
	must(db.SetLifecycle(ctx, ada, "a", policy.Suspended, ""))(t)
	everything := policy.Changes{
		Tenants:  []policy.Tenant{{ID: "b", Override: fullPolicy()}, {ID: "a", Lifecycle: policy.Suspended}},
		Capacity: new(fullCapacity()), Revision: 3,
	}
	equal(t, changes(0), everything)
	equal(t, changes(3), policy.Changes{Revision: 3})
	equal(t, changes(4), everything) // as after a restore

	ok(t, db.DeleteOverride(ctx, ada, "b"))
	equal(t, changes(3), policy.Changes{Tenants: []policy.Tenant{{ID: "b"}}, Revision: 4})
	ok(t, db.PutCapacity(ctx, ada, policy.Capacity{}))
	equal(t, changes(4), policy.Changes{Capacity: &policy.Capacity{}, Revision: 5})
}

func testFeedPages(t *testing.T, db database) {
	ctx := t.Context()
	for i := range 1001 {
		ok(t, db.PutOverride(ctx, ada, fmt.Sprint(i), policy.Policy{Weight: 2}))
	}
	ok(t, db.PutCapacity(ctx, ada, fullCapacity()))
	first := must(db.Changes(ctx, 0))(t)
	if len(first.Tenants) != 1000 || !first.More || first.Capacity != nil || first.Tenants[999].Override.Weight != 2 {
		t.Fatalf("the first page has %d tenants, more %v, capacity %v", len(first.Tenants), first.More, first.Capacity)
	}
	equal(t, must(db.Changes(ctx, first.Revision))(t), policy.Changes{
		Tenants: []policy.Tenant{{ID: "1000", Override: policy.Policy{Weight: 2}}}, Capacity: new(fullCapacity()), Revision: 1002,
	})
	report, problems := db.verify(t)
	equal(t, report, audit.Report{Entries: 1002, Chains: 1002, Digest: report.Digest})
	equal(t, problems, nil)

	db.exec(t, `UPDATE fairlease_state SET tenants = tenants + 1000000 - 1001`)
	fails(t, db.PutOverride(ctx, ada, "new", policy.Policy{}), sqlstore.ErrConflict, "which is the most")
	ok(t, db.PutOverride(ctx, ada, "7", policy.Policy{}))
}

func testLargeOverrides(t *testing.T, db database) {
	ctx := t.Context()
	many := amounts{}
	for i := range 1000 {
		many[fmt.Sprint(i)] = policy.Amount(i)
	}
	large := policy.Policy{RequestCaps: many, Levels: many, Targets: many}
	const tenants = 12
	for i := range tenants {
		ok(t, db.PutOverride(ctx, ada, fmt.Sprint(i), large))
	}
	first := must(db.Changes(ctx, 0))(t)
	second := must(db.Changes(ctx, first.Revision))(t)
	equal(t, []bool{first.More, second.More}, []bool{true, false})
	equal(t, len(first.Tenants)+len(second.Tenants), tenants)
	equal(t, first.Tenants[0].Override, large)
}

func testConcurrentWriters(t *testing.T, db database) {
	const nodes, writes = 4, 25
	ctx := t.Context()
	ok(t, db.Ready(ctx))
	var wg sync.WaitGroup
	for n := range nodes {
		node := db.open()
		wg.Go(func() {
			for i := range writes {
				equal(t, node.PutOverride(ctx, ada, fmt.Sprint(n, "/", i), policy.Policy{}), nil)
				equal(t, node.PutOverride(ctx, ada, "shared", policy.Policy{}), nil)
				equal(t, errOf(node.Append(ctx, audit.Event{Subject: "system", Relation: "r", Key: fmt.Sprint(i)})), nil)
			}
		})
	}
	done := make(chan struct{})
	go func() { wg.Wait(); close(done) }()

	seen := map[string]bool{}
	for revision, writing := int64(0), true; writing; {
		select {
		case <-done:
			writing = false
		default:
		}
		page := must(db.Changes(ctx, revision))(t)
		for _, tenant := range page.Tenants {
			seen[tenant.ID] = true
		}
		revision = page.Revision
		_, problems := db.verify(t)
		equal(t, problems, nil)
	}
	equal(t, len(seen), nodes*writes+1)
	equal(t, len(must(db.Audit(ctx, sqlstore.AuditFilter{}, sqlstore.Page{Limit: 1000}))(t).Items), 2*nodes*writes+writes)
}
