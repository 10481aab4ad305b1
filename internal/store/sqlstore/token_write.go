package sqlstore

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/policy"
)

// SecretPrefix begins every secret, so that people and scanners recognise one.
const SecretPrefix = "flt_"

const (
	// maxTokens is as many as a policy file may declare.
	maxTokens = 100_000
	// maxTenantTokens keeps deleting a tenant, which audits each of its tokens,
	// within CallTimeout.
	maxTenantTokens = 200
	// maxGrants bounds the work of checking a request.
	maxGrants = 100
	// lastYear is the last that RFC 3339 can write.
	lastYear = 9999
)

// CreateToken stores a new token, and returns it with its secret. Only the
// secret's SHA-256 is kept, so it cannot be shown again.
func (s *Store) CreateToken(ctx context.Context, actor string, spec TokenSpec) (token Token, secret string, err error) {
	if spec, err = spec.normalize(); err != nil {
		return Token{}, "", err
	}
	secret = SecretPrefix + rand.Text()
	token, err = update(ctx, s, actor, func(w *writer) (Token, error) {
		if err := w.makeRoomFor(spec); err != nil {
			return Token{}, err
		}
		// The time comes first, so that ids sort by age.
		t := Token{ID: fmt.Sprintf("%014x-%.6s", w.now.UnixMicro(), rand.Text()), TokenSpec: spec, CreatedAt: w.now}
		if err := w.insertToken(t, sha256.Sum256([]byte(secret))); err != nil {
			return Token{}, err
		}
		return t, record(w, t.chain(), "token.create", nil, &t)
	})
	if err != nil {
		return Token{}, "", err
	}
	return token, secret, nil
}

// RevokeToken ends a token for good. Revoking it again does nothing.
func (s *Store) RevokeToken(ctx context.Context, actor, id string) error {
	return s.write(ctx, actor, func(w *writer) error {
		t, err := w.token(id)
		if err != nil || !t.RevokedAt.IsZero() {
			return err
		}
		return w.revoke(t)
	})
}

// normalize checks spec, and returns it as it will read back.
func (spec TokenSpec) normalize() (TokenSpec, error) {
	if len(spec.Grants) == 0 || len(spec.Grants) > maxGrants {
		return spec, refuse(ErrInvalid, "grants: must have 1 to %d entries", maxGrants)
	}
	problems := []error{checkRequired("name", spec.Name, maxNameBytes)}
	spec.ExpiresAt = asStored(spec.ExpiresAt)
	if at := spec.ExpiresAt; !at.IsZero() && (at.Before(time.Now()) || at.Year() > lastYear) {
		problems = append(problems, errors.New("expires_at: must be in the future, and before the year 10000"))
	}
	var grants []Grant
	for i, g := range spec.Grants {
		place := fmt.Sprintf("grants[%d]", i)
		problems = append(problems, checkRequired(place+".tenant", g.Tenant, maxNameBytes))
		if slices.ContainsFunc(grants, func(earlier Grant) bool { return earlier.Tenant == g.Tenant }) {
			problems = append(problems, fmt.Errorf("%s.tenant: has a grant already", place))
		}
		known := []policy.Scope{policy.Read, policy.Write, policy.Admin}
		if len(g.Scopes) == 0 || slices.ContainsFunc(g.Scopes, func(s policy.Scope) bool { return !slices.Contains(known, s) }) {
			problems = append(problems, fmt.Errorf("%s.scopes: must be one or more of %q", place, known))
		}
		scopes := slices.DeleteFunc(known, func(s policy.Scope) bool { return !slices.Contains(g.Scopes, s) })
		grants = append(grants, Grant{Tenant: g.Tenant, Scopes: scopes})
	}
	slices.SortFunc(grants, byTenant)
	spec.Grants = grants
	return spec, invalid(problems...)
}

// makeRoomFor refuses a token that its tenants or the table cannot take. A full
// table first forgets the tokens that are revoked or expired.
func (w *writer) makeRoomFor(spec TokenSpec) error {
	for _, g := range spec.Grants {
		if g.Tenant == EveryTenant {
			continue
		}
		if err := w.refuseDeleted(g.Tenant); err != nil {
			return err
		}
		if ids, err := w.unrevokedTokens(g.Tenant); err != nil {
			return err
		} else if len(ids) >= maxTenantTokens {
			return refuse(ErrConflict, "tenant %q has %d tokens, which is the most; revoke one", g.Tenant, maxTenantTokens)
		}
	}
	if full, err := w.tokensFull(); !full {
		return err
	}
	w.tokenPurges++
	if err := w.exec(`DELETE FROM fairlease_tokens WHERE revoked_at IS NOT NULL OR expires_at <= $1`, micros{&w.now}); err != nil {
		return err
	}
	if full, err := w.tokensFull(); !full {
		return err
	}
	return refuse(ErrConflict, "the database holds %d usable tokens, which is the most; revoke one", maxTokens)
}

func (w *writer) tokensFull() (full bool, err error) {
	err = w.row(`SELECT count(*) >= $1 FROM fairlease_tokens`, maxTokens).Scan(&full)
	return full, err
}

func (w *writer) unrevokedTokens(tenant string) (ids []string, err error) {
	var id string
	err = w.each(`SELECT id FROM fairlease_token_grants JOIN fairlease_tokens ON id = token
		WHERE tenant = $1 AND revoked_at IS NULL ORDER BY id`, params{tenant}, []any{&id}, func() { ids = append(ids, id) })
	return ids, err
}

func (w *writer) insertToken(t Token, hash [sha256.Size]byte) error {
	w.tokenRevision++
	row := append(t.columns(), hex.EncodeToString(hash[:]), w.tokenRevision)
	if err := w.insert(`INSERT INTO fairlease_tokens (`+tokenColumns+`, sha256, revision) VALUES`, [][]any{row}); err != nil {
		return err
	}
	var rows [][]any
	for _, g := range t.Grants {
		rows = append(rows, []any{t.ID, g.Tenant, asJSON(&g.Scopes)})
	}
	return w.insert(`INSERT INTO fairlease_token_grants (token, tenant, scopes) VALUES`, rows)
}

func (w *writer) revoke(before Token) error {
	after := before
	after.RevokedAt = w.now
	return w.changeToken("token.revoke", before, after)
}

// changeToken puts a token at the end of the feed, and audits the change.
func (w *writer) changeToken(relation string, before, after Token) error {
	w.tokenRevision++
	err := w.exec(`UPDATE fairlease_tokens SET revoked_at = $1, revision = $2 WHERE id = $3`, micros{&after.RevokedAt}, w.tokenRevision, after.ID)
	if err != nil {
		return err
	}
	return record(w, before.chain(), relation, &before, &after)
}

// withdrawGrants revokes a tenant's own tokens, and takes the tenant out of those
// that it shares with others.
func (w *writer) withdrawGrants(tenant string) error {
	if tenant == EveryTenant {
		return nil // a tenant of that name does not own the grants on all tenants
	}
	ids, err := w.unrevokedTokens(tenant)
	if err != nil {
		return err
	}
	tokens, err := w.tokens(ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := w.withdraw(*tokens[id], tenant); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) withdraw(before Token, tenant string) error {
	if len(before.Grants) == 1 {
		return w.revoke(before)
	}
	after := before
	after.Grants = slices.DeleteFunc(slices.Clone(before.Grants), func(g Grant) bool { return g.Tenant == tenant })
	if err := w.exec(`DELETE FROM fairlease_token_grants WHERE token = $1 AND tenant = $2`, before.ID, tenant); err != nil {
		return err
	}
	return w.changeToken("token.withdraw_grant", before, after)
}

// chain says where t is audited. A token for several tenants names them all,
// which no single tenant's trail may show.
func (t Token) chain() string {
	if len(t.Grants) == 1 && t.Grants[0].Tenant != EveryTenant {
		return t.Grants[0].Tenant
	}
	return audit.Deployment
}
