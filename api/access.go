package api

import (
	"net/http"
	"strings"

	"github.com/fairlease/fairlease/internal/httpwire"
)

// access is the right that a route asks of its caller.
type access uint8

const (
	tenantWrite access = iota // to spend a tenant's limits
	tenantRead                // to see a tenant's policy and usage
	public                    // none
)

// tenantPrefix starts the path of every route that acts for a tenant.
const tenantPrefix = "/v1/"

// accessUnder returns the right needed to learn that path has no such route.
func accessUnder(path string) access {
	if strings.HasPrefix(path, tenantPrefix) {
		return tenantRead
	}
	return public
}

func (s *server) authorize(w http.ResponseWriter, need access) *httpwire.Problem {
	if need == public || s.Trusted {
		return nil
	}
	w.Header().Set("WWW-Authenticate", `Bearer realm="fairlease"`)
	return httpwire.Problemf(httpwire.Unauthorized,
		"this listener is not on loopback; if all who can reach it are trusted, start fairlease with --trust-network")
}

// tenant returns whom a request acts for. named is the id in its body, if any.
func (s *server) tenant(r *http.Request, named string) (string, *httpwire.Problem) {
	id, problem := s.TenantHeader.Tenant(r.Header, named)
	if problem != nil || r.URL.RawQuery == "" {
		return id, problem
	}
	// ?tenant= is a natural guess, and ignoring it would charge or show another.
	if guess := r.URL.Query().Get("tenant"); guess != "" && guess != id {
		return "", httpwire.Problemf(httpwire.InvalidTenant, "name the tenant in the %v header, not in the query string", s.TenantHeader)
	}
	return id, nil
}
