package auth

import (
	"slices"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// Caller is who sent a request. The zero Caller showed no token.
type Caller struct {
	// Subject names the caller in the audit trail.
	Subject string
	Grants  []sqlstore.Grant
}

// Anonymous reports whether the caller showed no token.
func (c Caller) Anonymous() bool { return c.Subject == "" }

// Can reports whether the caller has a scope on a tenant. Admin includes the
// other two; write does not include read. Only a grant on every tenant has a
// scope on [sqlstore.EveryTenant].
func (c Caller) Can(scope policy.Scope, tenant string) bool {
	return slices.ContainsFunc(c.Grants, func(g sqlstore.Grant) bool {
		return (g.Tenant == tenant || g.Tenant == sqlstore.EveryTenant) &&
			(slices.Contains(g.Scopes, scope) || slices.Contains(g.Scopes, policy.Admin))
	})
}

// Tenant returns the one tenant that the caller reaches, or "" if there is not
// exactly one.
func (c Caller) Tenant() string {
	sole := ""
	for _, g := range c.Grants {
		if g.Tenant == sqlstore.EveryTenant || sole != "" && g.Tenant != sole {
			return ""
		}
		sole = g.Tenant
	}
	return sole
}

// Manages reports whether the caller may create, see or revoke a token with
// these grants. Short of an admin of every tenant, that takes an admin of each
// tenant named, and the token must not be an admin's itself.
func (c Caller) Manages(grants []sqlstore.Grant) bool {
	return c.Can(policy.Admin, sqlstore.EveryTenant) || !slices.ContainsFunc(grants, func(g sqlstore.Grant) bool {
		return !c.Can(policy.Admin, g.Tenant) || slices.Contains(g.Scopes, policy.Admin)
	})
}
