package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/drift"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// access is the right that a route asks of its caller.
type access uint8

const (
	// The handler learns the tenant from [visit.tenant], which checks the scope.
	tenantWrite   access = iota // to spend a tenant's limits
	tenantRead                  // to see a tenant's policy and usage
	tenantReport                // to store a tenant's gauges
	tenantProxied               // tenantWrite, in any method, with the headers of a proxy's client

	// The tenant is the one in the path, or else all of them.
	providerRead  // an admin of it, or a reader of all tenants
	providerWrite // an admin of it

	tenantView // a token that may read the tenant that ?tenant= must name

	// The handler checks the rest.
	providerList // providerRead on the tenant that ?tenant= names, or on all
	tokenCreate  // an admin of some tenant
	tokenRevoke  // the same, but allowed while nodes drift
	anyToken

	scrape // public, but a reader of all tenants on an untrusted listener
	public
)

// The starts of the paths that are not public.
const (
	tenantPrefix   = "/v1/"
	providerPrefix = "/provider/"
)

// accessUnder returns the right needed to learn that path has no such route.
func accessUnder(path string) access {
	switch {
	case strings.HasPrefix(path, tenantPrefix):
		return tenantRead
	case strings.HasPrefix(path, providerPrefix):
		return anyToken
	default:
		return public
	}
}

// visit is one request's view of the server.
type visit struct {
	*server
	need   access
	caller auth.Caller
}

func (s *server) authorize(r *http.Request, need access) (v visit, problem *httpwire.Problem) {
	v = visit{server: s, need: need}
	switch need {
	case public:
	case scrape:
		if s.Network == auth.Untrusted {
			if v.caller, problem = s.Auth.Identify(r, s.Network); problem == nil && !v.caller.Can(policy.Read, sqlstore.EveryTenant) {
				problem = httpwire.Problemf(httpwire.Forbidden, "the token has no read scope on %q", sqlstore.EveryTenant)
			}
		}
	case tenantRead, tenantWrite, tenantReport:
		v.caller, problem = s.Auth.Identify(r, s.Network)
	case tenantProxied:
		v.caller, problem = s.Auth.IdentifyForwarded(r, s.Network)
	default:
		if v.caller, problem = s.Auth.Identify(r, auth.Untrusted); problem == nil {
			problem = v.checkRole(r)
		}
		if problem == nil {
			problem = v.checkWritable(r)
		}
	}
	return v, problem
}

func (s visit) checkRole(r *http.Request) *httpwire.Problem {
	tenant := r.PathValue("tenant")
	if s.need == providerList || s.need == tenantView {
		tenant = r.URL.Query().Get("tenant")
	}
	if tenant == "" && s.need != tenantView {
		tenant = sqlstore.EveryTenant
	} else if err := policy.CheckTenantID(tenant); err != nil {
		return httpwire.Problemf(httpwire.InvalidTenant, "tenant: %v", err)
	}

	allowed := s.caller.Can(policy.Admin, tenant)
	switch s.need {
	case providerRead, providerList:
		allowed = allowed || s.caller.Can(policy.Read, sqlstore.EveryTenant)
	case tokenCreate, tokenRevoke:
		allowed = slices.ContainsFunc(s.caller.Grants, func(g sqlstore.Grant) bool { return s.caller.Can(policy.Admin, g.Tenant) })
	case tenantView:
		if !s.caller.Can(policy.Read, tenant) {
			return httpwire.Problemf(httpwire.Forbidden, "the token has no read scope on %q", tenant)
		}
		allowed = true
	case anyToken:
		allowed = true
	}
	if !allowed {
		return httpwire.Problemf(httpwire.Forbidden, "the token has no admin scope on %q", tenant)
	}
	return nil
}

func (s visit) checkWritable(r *http.Request) *httpwire.Problem {
	switch {
	case s.need != providerWrite && s.need != tokenCreate && s.need != tokenRevoke:
		return nil
	case s.ReadOnly:
		return httpwire.Problemf(httpwire.Forbidden, "this node runs with --read-only")
	case s.need != tokenRevoke && s.Drift.Check(r.Context()):
		return httpwire.Problemf(httpwire.StoreDrift, drift.Advice)
	default:
		return nil
	}
}

// tenant returns whom a request acts for, if its caller may. named is the id in
// its body, if any.
func (s visit) tenant(r *http.Request, named string) (string, *httpwire.Problem) {
	named, problem := s.TenantHeader.Named(r.Header, named)
	if problem != nil {
		return "", problem
	}
	id, problem := s.actFor(named)
	if problem != nil || r.URL.RawQuery == "" {
		return id, problem
	}
	// ?tenant= is a natural guess, and ignoring it would charge or show another.
	if guess := r.URL.Query().Get("tenant"); guess != "" && guess != id {
		return "", httpwire.Problemf(httpwire.InvalidTenant, "name the tenant in the %v header, not in the query string", s.TenantHeader)
	}
	return id, nil
}

func (s visit) actFor(named string) (string, *httpwire.Problem) {
	switch s.need {
	case tenantRead:
		id, problem := s.Auth.ActFor(s.caller, named, policy.Read)
		if problem == nil && s.caller.Anonymous() {
			problem = closedIfDeleted(id, s.control.Tenant(id).Lifecycle)
		}
		return id, problem
	case tenantReport:
		return s.Auth.ActFor(s.caller, named, policy.Write)
	default:
		return s.Auth.SpendFor(s.caller, named)
	}
}

// closedIfDeleted refuses an anonymous reader. Deleting a tenant revokes its
// tokens, which would otherwise open what it leaves behind.
func closedIfDeleted(tenant string, state policy.Lifecycle) *httpwire.Problem {
	if state != policy.Deleting && state != policy.Deleted {
		return nil
	}
	return httpwire.Problemf(httpwire.Unauthorized, "tenant %q is %s; reading it takes a token", tenant, state)
}
