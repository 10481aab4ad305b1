package httpwire

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"

	"github.com/fairlease/fairlease/policy"
)

const (
	// DefaultTenant is the tenant of a request that names none.
	DefaultTenant = "default"
	// DefaultTenantHeader names the tenant unless another header is configured.
	DefaultTenantHeader = "X-Tenant-ID"
	// AliasHeader is what clients of Cortex, Mimir and Loki send.
	AliasHeader = "X-Scope-OrgID"
)

// headerName is an HTTP token of a sensible length.
var headerName = regexp.MustCompile("^[0-9A-Za-z!#$%&'*+.^_`|~-]{1,128}$")

// TenantHeader finds the tenant of a request. Make one with [NewTenantHeader].
type TenantHeader struct {
	name string
	keys [2]string // name and its alias, in canonical form
}

// NewTenantHeader reads the header with this name, and always X-Scope-OrgID.
func NewTenantHeader(name string) (TenantHeader, error) {
	if !headerName.MatchString(name) {
		return TenantHeader{}, fmt.Errorf("%q is not the name of a header", name)
	}
	key := http.CanonicalHeaderKey(name)
	switch key {
	case "Authorization", "Proxy-Authorization", "Cookie":
		return TenantHeader{}, fmt.Errorf("%s holds secrets, and tenant ids appear in metrics", key)
	case "Host":
		return TenantHeader{}, fmt.Errorf("%s names the server, not the tenant", key)
	}
	return TenantHeader{name: name, keys: [2]string{key, http.CanonicalHeaderKey(AliasHeader)}}, nil
}

// String returns the header's name as it was configured.
func (t TenantHeader) String() string { return t.name }

// Tenant returns whom a request is for: named, if its body has a valid id, else
// the tenant in h, else [DefaultTenant]. All that are present must agree. An
// empty header is an error, since it is usually a variable that was not set.
func (t TenantHeader) Tenant(h http.Header, named string) (string, *Problem) {
	id, problem := t.Named(h, named)
	if problem != nil {
		return "", problem
	}
	return cmp.Or(id, DefaultTenant), nil
}

// Named is [TenantHeader.Tenant], but returns "" for a request that names nobody.
func (t TenantHeader) Named(h http.Header, named string) (string, *Problem) {
	for _, key := range t.keys {
		for _, id := range h[key] {
			if err := policy.CheckTenantID(id); err != nil {
				return "", Problemf(InvalidTenant, "header %s: %v", key, err)
			}
			if named != "" && named != id {
				return "", Problemf(InvalidTenant, "the request names two tenants: %q, and %q in header %s", named, id, key)
			}
			named = id
		}
	}
	return named, nil
}
