package sqlstore_test

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

func reading(tenants ...string) sqlstore.TokenSpec {
	spec := sqlstore.TokenSpec{Name: "reader"}
	for _, tenant := range tenants {
		spec.Grants = append(spec.Grants, sqlstore.Grant{Tenant: tenant, Scopes: []policy.Scope{policy.Read}})
	}
	return spec
}

func (db database) createToken(t *testing.T, spec sqlstore.TokenSpec) (sqlstore.Token, string) {
	t.Helper()
	token, secret, err := db.CreateToken(t.Context(), ada, spec)
	ok(t, err)
	return token, secret
}

func testTokens(t *testing.T, db database) {
	ctx := t.Context()
	list := func(tenant string, page sqlstore.Page) sqlstore.List[sqlstore.Token] {
		return must(db.Tokens(ctx, tenant, page))(t)
	}
	spec := reading("globex", "acme")
	spec.ExpiresAt = time.Now().Add(time.Hour)
	first, secret := db.createToken(t, spec)
	second, otherSecret := db.createToken(t, reading("*"))
	hash := sha256.Sum256([]byte(secret))
	equal(t, strings.HasPrefix(secret, sqlstore.SecretPrefix), true)
	equal(t, must(db.TokenByHash(ctx, hash))(t), first)
	equal(t, first.Usable(first.ExpiresAt), false)

	page := list("", sqlstore.Page{Limit: 1})
	equal(t, page.Items, []sqlstore.Token{first})
	equal(t, list("", sqlstore.Page{After: page.Next}), sqlstore.List[sqlstore.Token]{Items: []sqlstore.Token{second}})
	equal(t, list("acme", sqlstore.Page{}).Items, []sqlstore.Token{first})

	for range 2 {
		ok(t, db.RevokeToken(ctx, ada, first.ID))
	}
	equal(t, db.relations(t, audit.Deployment), []string{"token.revoke", "token.create", "token.create"})
	fails(t, errOf(db.TokenByHash(ctx, hash)), sqlstore.ErrNotFound, "")
	equal(t, must(db.Token(ctx, first.ID))(t).Usable(time.Now()), false)

	db.exec(t, `UPDATE fairlease_tokens SET expires_at = 1`)
	fails(t, errOf(db.TokenByHash(ctx, sha256.Sum256([]byte(otherSecret)))), sqlstore.ErrNotFound, "")

	mistake := db.RevokeToken(ctx, ada, secret)
	fails(t, mistake, sqlstore.ErrNotFound, "")
	shown := mistake.Error() + string(must(json.Marshal(must(db.Audit(ctx, sqlstore.AuditFilter{}, sqlstore.Page{}))(t)))(t))
	if strings.Contains(shown, secret) || strings.Contains(shown, hex.EncodeToString(hash[:])) {
		t.Errorf("the secret or its hash shows in %s", shown)
	}
}

func testTokenLimits(t *testing.T, db database) {
	ctx := t.Context()
	for range 200 {
		db.createToken(t, reading("acme"))
	}
	_, _, err := db.CreateToken(ctx, ada, reading("acme"))
	fails(t, err, sqlstore.ErrConflict, "has 200 tokens")

	db.exec(t, `WITH RECURSIVE n(i) AS (SELECT 100201 UNION ALL SELECT i + 1 FROM n WHERE i < 200000)
		INSERT INTO fairlease_tokens (id, name, sha256, created_at, revision)
		SELECT 'x' || i, 'filler', '`+strings.Repeat("0", 58)+`' || i, 1, -i FROM n`)
	_, _, err = db.CreateToken(ctx, ada, reading("globex"))
	fails(t, err, sqlstore.ErrConflict, "100000 usable tokens")

	cursor := must(db.TokenChanges(ctx, sqlstore.TokenCursor{}))(t).Next
	must(db.SetLifecycle(ctx, ada, "acme", policy.Deleted, ""))(t)
	db.createToken(t, reading("globex"))
	equal(t, must(db.TokenChanges(ctx, cursor))(t).Restart, true) // the revocations went with the rows
	equal(t, len(must(db.Tokens(ctx, "acme", sqlstore.Page{}))(t).Items), 0)
}

func testTokenFeed(t *testing.T, db database) {
	ctx := t.Context()
	var cursor sqlstore.TokenCursor
	next := func() sqlstore.TokenChanges {
		page := must(db.TokenChanges(ctx, cursor))(t)
		cursor = page.Next
		return page
	}
	equal(t, next(), sqlstore.TokenChanges{})

	db.exec(t, `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
		INSERT INTO fairlease_tokens (id, name, sha256, created_at, revision)
		SELECT 'x' || i, 'filler', '`+strings.Repeat("0", 58)+`' || (100000 + i), 1, i FROM n`)
	db.exec(t, `UPDATE fairlease_state SET token_revision = 1000`)
	shared, _ := db.createToken(t, reading("acme", "globex"))
	first := next()
	equal(t, len(first.Tokens) == 1000 && first.More, true)
	equal(t, next().Tokens, []sqlstore.Token{shared})
	equal(t, next().Tokens, nil)

	must(db.SetLifecycle(ctx, ada, "acme", policy.Deleted, ""))(t)
	shared.Grants = shared.Grants[1:]
	equal(t, next().Tokens, []sqlstore.Token{shared})
	ok(t, db.RevokeToken(ctx, ada, shared.ID))
	last := next()
	equal(t, len(last.Tokens) == 1 && !last.Tokens[0].RevokedAt.IsZero() && !last.Restart && !last.More, true)

	// To this reader, a restored backup that has overtaken it has another trail.
	db.exec(t, `UPDATE fairlease_audit SET hash = 'other'`)
	db.createToken(t, reading("globex"))
	again := next()
	equal(t, again.Restart && again.More && again.Tokens[0].ID == "x1", true)
	equal(t, next().Restart, false)
}
