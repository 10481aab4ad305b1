package sqlstore_test

import (
	"errors"
	"sync"
	"testing"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// addColumn fails if it runs twice.
const addColumn = `ALTER TABLE fairlease_overrides ADD COLUMN extra {{.Int}};`

func testNodesStartTogether(t *testing.T, db database) {
	equal(t, db.ID(), "")
	nodes := []*sqlstore.Store{db.Store, db.open(), db.open(), db.open(), db.open(), db.open()}
	var wg sync.WaitGroup
	for _, node := range nodes {
		wg.Go(func() { equal(t, node.Ready(t.Context()), nil) })
	}
	wg.Wait()
	for _, node := range nodes {
		if node.ID() == "" || node.ID() != db.ID() {
			t.Errorf("nodes have the ids %q and %q", node.ID(), db.ID())
		}
	}
}

func testNewerSchema(t *testing.T, db database) {
	ctx := t.Context()
	ok(t, db.Ready(ctx))
	db.exec(t, `INSERT INTO fairlease_schema (version_id, is_applied) VALUES (9000, true)`)

	_, err := db.open().Changes(ctx, 0)
	if newer, is := errors.AsType[*sqlstore.NewerSchemaError](err); !is || newer.Found != 9000 || errors.Is(err, sqlstore.ErrUnavailable) {
		t.Errorf("a starting node got %v", err)
	}
	ok(t, errOf(db.Changes(ctx, 0)))
	fails(t, db.PutOverride(ctx, ada, "acme", policy.Policy{}), sqlstore.ErrNewerSchema, "upgrade")
}

func testUpgrade(t *testing.T, db database) {
	ctx := t.Context()
	ok(t, db.PutOverride(ctx, ada, "acme", policy.Policy{Weight: 2}))

	fails(t, db.open().AsNextRelease(addColumn+"SELECT * FROM absent;").Ready(ctx), sqlstore.ErrUnavailable, "migrate")
	ok(t, db.PutOverride(ctx, ada, "acme", policy.Policy{Weight: 3})) // no part of it stayed

	var upgrades sync.WaitGroup
	for range 4 {
		node := db.open().AsNextRelease(addColumn)
		upgrades.Go(func() { equal(t, node.Ready(ctx), nil) })
	}
	upgrades.Wait()
	db.exec(t, `UPDATE fairlease_overrides SET extra = 1`)
	next := db.open().AsNextRelease(addColumn)
	equal(t, must(next.Override(ctx, "acme"))(t).Policy.Weight, 3)
	ok(t, next.DeleteOverride(ctx, ada, "acme"))
	fails(t, db.DeleteOverride(ctx, ada, "acme"), sqlstore.ErrNewerSchema, "upgrade")
}

func testAttachNeverMigrates(t *testing.T, db database) {
	for range 2 {
		fails(t, db.open().Attach(t.Context()), sqlstore.ErrNotFound, "no fairlease schema")
	}
	ok(t, db.Ready(t.Context()))
	ok(t, db.open().Attach(t.Context()))
	fails(t, db.open().AsNextRelease(addColumn).Attach(t.Context()), sqlstore.ErrConflict, "use the release that its nodes run")
	db.exec(t, `INSERT INTO fairlease_schema (version_id, is_applied) VALUES (9999, true)`)
	fails(t, db.open().Attach(t.Context()), sqlstore.ErrNewerSchema, "9999")
}
