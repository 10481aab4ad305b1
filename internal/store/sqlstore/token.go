package sqlstore

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fairlease/fairlease/policy"
)

// EveryTenant is the tenant of a [Grant] that reaches all tenants.
const EveryTenant = "*"

// Grant gives scopes on one tenant, or on [EveryTenant].
type Grant struct {
	Tenant string         `json:"tenant"`
	Scopes []policy.Scope `json:"scopes"`
}

// TokenSpec describes a token to create.
type TokenSpec struct {
	// Name is for people, and need not be unique.
	Name string `json:"name"`
	// Grants name each tenant once. The store returns them ordered by tenant.
	Grants []Grant `json:"grants"`
	// ExpiresAt is zero for a token that lasts until it is revoked.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

// Token is a bearer token, without its secret.
type Token struct {
	ID string `json:"id"`
	TokenSpec
	CreatedAt time.Time `json:"created_at"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
}

// Usable reports whether t is neither revoked nor expired.
func (t Token) Usable(now time.Time) bool {
	return t.RevokedAt.IsZero() && (t.ExpiresAt.IsZero() || now.Before(t.ExpiresAt))
}

const tokenColumns = `id, name, created_at, expires_at, revoked_at`

func (t *Token) columns() []any {
	return []any{&t.ID, &t.Name, micros{&t.CreatedAt}, micros{&t.ExpiresAt}, micros{&t.RevokedAt}}
}

var loadTokens loader[Token] = conn.tokens

// TokenByHash returns the token whose secret has the given SHA-256. One that is
// unknown, revoked or expired is [ErrNotFound]. A caller that caches the token
// must watch [Token.Usable] and [Store.TokenChanges].
func (s *Store) TokenByHash(ctx context.Context, hash [sha256.Size]byte) (Token, error) {
	unknown := refuse(ErrNotFound, "the token is unknown, revoked or expired")
	return view(ctx, s, func(c conn) (Token, error) {
		var id string
		err := c.row(`SELECT id FROM fairlease_tokens WHERE sha256 = $1`, hex.EncodeToString(hash[:])).Scan(&id)
		if errors.Is(err, sql.ErrNoRows) {
			return Token{}, unknown
		} else if err != nil {
			return Token{}, err
		}
		t, err := c.token(id)
		if err == nil && !t.Usable(time.Now()) {
			return Token{}, unknown
		}
		return t, err
	})
}

// Token returns a token by its id, usable or not, or [ErrNotFound].
func (s *Store) Token(ctx context.Context, id string) (Token, error) {
	return view(ctx, s, func(c conn) (Token, error) { return c.token(id) })
}

// Tokens lists tokens, the oldest first: those with a grant on exactly this tenant,
// or for "" all.
func (s *Store) Tokens(ctx context.Context, tenant string, page Page) (List[Token], error) {
	if err := checkText("tenant", tenant, maxNameBytes); err != nil {
		return List[Token]{}, invalid(err)
	}
	var args params
	query := `SELECT id, 0 FROM fairlease_tokens WHERE id > ` + args.add(page.After)
	if tenant != "" {
		query += ` AND id IN (SELECT token FROM fairlease_token_grants WHERE tenant = ` + args.add(tenant) + `)`
	}
	return loadTokens.list(ctx, s, page, query+` ORDER BY id`, args...)
}

// token does not quote an id that it cannot find: it may be a secret, given by mistake.
func (c conn) token(id string) (Token, error) {
	if err := checkRequired("token id", id, maxNameBytes); err != nil {
		return Token{}, invalid(err)
	}
	switch t, err := loadTokens.one(c, id); {
	case err != nil:
		return Token{}, err
	case t == nil:
		return Token{}, refuse(ErrNotFound, "no token has that id")
	default:
		return *t, nil
	}
}

func (c conn) tokens(ids []string) (map[string]*Token, error) {
	found := make(map[string]*Token)
	var t Token
	err := c.eachIn(`SELECT `+tokenColumns+` FROM fairlease_tokens WHERE id IN`, ids, t.columns(), func() {
		found[t.ID] = new(t)
	})
	if err != nil {
		return nil, err
	}
	var id string
	var g Grant
	err = c.eachIn(`SELECT token, tenant, scopes FROM fairlease_token_grants WHERE token IN`, ids,
		[]any{&id, &g.Tenant, asJSON(&g.Scopes)}, func() {
			if t := found[id]; t != nil {
				t.Grants = append(t.Grants, g)
			}
		})
	for _, t := range found {
		slices.SortFunc(t.Grants, byTenant)
	}
	return zeroOnError(found, err)
}

func byTenant(a, b Grant) int { return strings.Compare(a.Tenant, b.Tenant) }
