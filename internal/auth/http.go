package auth

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/fairlease/fairlease/internal/httpwire"
)

// Network says what a listener makes of callers without a token.
type Network uint8

const (
	// Untrusted turns them away.
	Untrusted Network = iota
	// Loopback lets them in, if they call this host by a name that nobody else
	// can point at it.
	Loopback
	// Trusted lets them in under any name.
	Trusted
)

// sameOrigin passes whatever is not a browser, and a browser on our own pages.
var sameOrigin = http.NewCrossOriginProtection()

// Identify returns the caller of r, who is anonymous only if the network allows
// that. A token that is shown is always checked.
func (a *Authenticator) Identify(r *http.Request, network Network) (Caller, *httpwire.Problem) {
	if values := r.Header["Authorization"]; len(values) > 0 {
		scheme, secret, _ := strings.Cut(values[0], " ")
		if len(values) > 1 || !strings.EqualFold(scheme, "Bearer") {
			return Caller{}, httpwire.Problemf(httpwire.Unauthorized, "send one Authorization header, of the form Bearer TOKEN")
		}
		return a.Authenticate(r.Context(), strings.TrimSpace(secret))
	}
	switch {
	case network == Untrusted:
		return Caller{}, httpwire.Problemf(httpwire.Unauthorized,
			"send a token as Authorization: Bearer; only /v1/ can do without, on loopback or with --trust-network")
	case network == Loopback && !isOwnName(r.Host):
		return Caller{}, httpwire.Problemf(httpwire.Forbidden,
			"without a token, the Host header must be localhost or an IP address; behind a proxy, set --trust-network")
	case sameOrigin.Check(r) != nil:
		return Caller{}, httpwire.Problemf(httpwire.Forbidden, "a web page of another origin needs a token")
	default:
		return Caller{}, nil
	}
}

// isOwnName reports whether host is beyond the reach of DNS, with which a web
// page could give loopback its own origin. Browsers never omit the header.
func isOwnName(host string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	_, err := netip.ParseAddr(name)
	return err == nil || host == "" || name == "localhost" || strings.HasSuffix(name, ".localhost")
}
