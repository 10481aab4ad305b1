package auth

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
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
	if values := r.Header["Authorization"]; len(values) > 0 || network == Untrusted {
		return a.IdentifyCall(r.Context(), values, network)
	}
	switch {
	case network == Loopback && !isOwnName(r.Host):
		return Caller{}, httpwire.Problemf(httpwire.Forbidden,
			"without a token, the Host header must be localhost or an IP address; behind a proxy, set --trust-network")
	case sameOrigin.Check(r) != nil:
		return Caller{}, httpwire.Problemf(httpwire.Forbidden, "a web page of another origin needs a token")
	default:
		return Caller{}, nil
	}
}

// IdentifyCall is [Authenticator.Identify] for a protocol that web pages cannot
// speak. It takes the values of the call's Authorization header.
func (a *Authenticator) IdentifyCall(ctx context.Context, authorization []string, network Network) (Caller, *httpwire.Problem) {
	if len(authorization) == 0 {
		if network == Untrusted {
			return Caller{}, httpwire.Problemf(httpwire.Unauthorized,
				"send a token as Authorization: Bearer; only a tenant's calls can do without, on loopback or with --trust-network")
		}
		return Caller{}, nil
	}
	scheme, secret, _ := strings.Cut(authorization[0], " ")
	if len(authorization) > 1 || !strings.EqualFold(scheme, "Bearer") {
		return Caller{}, httpwire.Problemf(httpwire.Unauthorized, "send one Authorization header, of the form Bearer TOKEN")
	}
	return a.Authenticate(ctx, strings.TrimSpace(secret))
}

// forwardingHeaders mark a proxy's request. A page of another origin cannot send
// them without a preflight, which is never granted.
var forwardingHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Method", "X-Original-Uri"}

// IdentifyForwarded is [Authenticator.Identify] for a request that a proxy may
// have made. Its Host and Origin are then those of the proxy's client, and say
// nothing of who is calling this node.
func (a *Authenticator) IdentifyForwarded(r *http.Request, network Network) (Caller, *httpwire.Problem) {
	if slices.ContainsFunc(forwardingHeaders, func(name string) bool { return len(r.Header[name]) > 0 }) {
		return a.IdentifyCall(r.Context(), r.Header["Authorization"], network)
	}
	return a.Identify(r, network)
}

// isOwnName reports whether host is beyond the reach of DNS, with which a web
// page could give loopback its own origin. Browsers never omit the header.
func isOwnName(host string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	_, err := netip.ParseAddr(name)
	return err == nil || host == "" || name == "localhost" || strings.HasSuffix(name, ".localhost")
}
