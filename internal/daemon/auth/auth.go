// Package auth decides who a caller is, and for which tenants it may act, by the
// rules of docs/access.md.
//
// One [Authenticator] serves all of a node's listeners. A surface calls
// [Authenticator.Identify] once for a request, or [Authenticator.Authenticate]
// if it is not HTTP, and then [Authenticator.ActFor] or [Authenticator.SpendFor]
// for each tenant named.
package auth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// adminSubject is the admin token's name in the audit trail.
const adminSubject = "admin-token"

// warnEvery keeps a warning about requests from flooding the log.
const warnEvery = time.Minute

// digest is the SHA-256 of a secret. Secrets are compared only as digests, so
// the time that a comparison takes says nothing about them.
type digest = [sha256.Size]byte

// Config lists where tokens come from, apart from the policy file.
type Config struct {
	// AdminToken, unless empty, is an admin of every tenant.
	AdminToken string
	// Store and Logger are required.
	Store  Store
	Logger *slog.Logger
	// Memory is optional.
	Memory Memory
	// OIDC is off without an issuer.
	OIDC OIDC
}

// Authenticator is safe for concurrent use. It never waits for the database or
// the issuer over a token that it has accepted lately.
type Authenticator struct {
	admin    *digest
	declared atomic.Pointer[declared]
	stored   *storedTokens
	issuer   *issuer

	unchecked rate.Sometimes // paces the warning of [Authenticator.SpendFor]
}

// declared holds the tokens of the policy file.
type declared struct {
	callers map[digest]Caller
	guarded map[string]bool // the tenants that they name
}

// New reads the [Memory], and does no other I/O. Call [Authenticator.Run].
func New(cfg Config) *Authenticator {
	a := &Authenticator{stored: newStoredTokens(cfg.Store, cfg.Memory, cfg.Logger), unchecked: rate.Sometimes{Interval: warnEvery}}
	if cfg.AdminToken != "" {
		a.admin = new(sha256.Sum256([]byte(cfg.AdminToken)))
	}
	if cfg.OIDC.Issuer != "" {
		a.issuer = newIssuer(cfg.OIDC, cfg.Logger)
	}
	a.Declare(nil)
	return a
}

// Declare replaces the tokens of the policy file.
func (a *Authenticator) Declare(tokens []policy.Token) {
	d := &declared{callers: map[digest]Caller{}, guarded: map[string]bool{}}
	for _, t := range tokens {
		d.callers[t.SHA256] = Caller{Subject: "file:" + t.Name, Grants: []sqlstore.Grant{{Tenant: t.Tenant, Scopes: t.Scopes}}}
		d.guarded[t.Tenant] = true
	}
	a.declared.Store(d)
}

// Run follows the stored tokens until ctx ends.
func (a *Authenticator) Run(ctx context.Context) { a.stored.follow(ctx) }

// Refresh reads the stored tokens now, if they have changed.
func (a *Authenticator) Refresh(ctx context.Context) error { return a.stored.refresh(ctx) }

// Authenticate returns the holder of a bearer token.
func (a *Authenticator) Authenticate(ctx context.Context, secret string) (Caller, *httpwire.Problem) {
	hash := sha256.Sum256([]byte(secret))
	if a.admin != nil && hash == *a.admin {
		return Caller{Subject: adminSubject, Grants: []sqlstore.Grant{{Tenant: sqlstore.EveryTenant, Scopes: []policy.Scope{policy.Admin}}}}, nil
	}
	if caller, ok := a.declared.Load().callers[hash]; ok {
		return caller, nil
	}
	switch {
	case strings.HasPrefix(secret, sqlstore.SecretPrefix):
		return a.stored.authenticate(ctx, hash)
	case a.issuer != nil && strings.Count(secret, ".") == 2:
		return a.issuer.authenticate(ctx, secret, hash)
	default:
		return Caller{}, badToken()
	}
}

// ActFor returns the tenant that a request acts for, if its caller has the scope
// there. named is the tenant that the request names, or "". An anonymous caller
// must have come through [Authenticator.Identify] or one of its kin.
func (a *Authenticator) ActFor(c Caller, named string, scope policy.Scope) (string, *httpwire.Problem) {
	return a.actFor(c, named, scope, false)
}

// SpendFor is [Authenticator.ActFor] for a request that only spends a tenant's
// limits. A node that has never learnt which tenants have tokens lets it pass
// without one, so that a database outage does not stop all traffic.
func (a *Authenticator) SpendFor(c Caller, named string) (string, *httpwire.Problem) {
	return a.actFor(c, named, policy.Write, true)
}

func (a *Authenticator) actFor(c Caller, named string, scope policy.Scope, onlySpends bool) (string, *httpwire.Problem) {
	tenant := cmp.Or(named, c.Tenant(), httpwire.DefaultTenant)
	if !c.Anonymous() {
		if !c.Can(scope, tenant) {
			return "", httpwire.Problemf(httpwire.Forbidden, "the token has no %s scope on tenant %q", scope, tenant)
		}
		return tenant, nil
	}
	guarded := a.stored.recalled.guarded
	if known := a.stored.known.Load(); known != nil {
		guarded = known.guarded
	}
	switch {
	case a.declared.Load().guarded[tenant], guarded[tenant]:
		return "", httpwire.Problemf(httpwire.Unauthorized, "tenant %q has tokens; send one as Authorization: Bearer", tenant)
	case guarded == nil && onlySpends && !a.stored.recalled.damaged:
		a.unchecked.Do(func() {
			a.stored.logger.Warn("admitting calls without a token; this node has never reached its database, and cannot tell which tenants need one")
		})
		return tenant, nil
	case guarded == nil:
		return "", httpwire.Problemf(httpwire.StoreUnavailable,
			"this node has not reached its database yet, so it cannot tell whether the tenant needs a token")
	default:
		return tenant, nil
	}
}

func badToken() *httpwire.Problem {
	return httpwire.Problemf(httpwire.Unauthorized, "the token is unknown, revoked or expired")
}

func cannotCheck(why string) *httpwire.Problem {
	return httpwire.Problemf(httpwire.StoreUnavailable, "the token cannot be checked at present: %s", why)
}
