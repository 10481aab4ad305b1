package gateway

import (
	"maps"
	"net/http/httputil"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
)

const attributePrefix = "X-Tenant-Attr-"

// withheld are the client's headers that never reach the upstream, as skeletons.
var withheld = []string{
	skeleton(httpwire.DefaultTenantHeader), skeleton(httpwire.AliasHeader), "authorization",
	// These would have the upstream serve another request than the one admitted.
	"xhttpmethodoverride", "xhttpmethod", "xmethodoverride", "xoriginalurl", "xrewriteurl",
	// The gateway reads the body when it is ready, and so answers this itself.
	"expect",
}

// skeleton keeps a name's letters and digits, in lower case. CGI and its heirs
// take X_Tenant_ID and X.Tenant.ID for X-Tenant-ID.
func skeleton(name string) string {
	return strings.Map(func(c rune) rune {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' {
			return c
		}
		return -1
	}, strings.ToLower(name))
}

// rewrite makes the upstream's request. The proxy has removed hop-by-hop headers
// by now, so a client cannot have ours dropped by naming them in Connection.
func (g *Gateway) rewrite(p *httputil.ProxyRequest, rt *route.Route, tenant string) {
	h := p.Out.Header
	own, attribute := skeleton(g.tenantHeader), skeleton(attributePrefix)
	maps.DeleteFunc(h, func(name string, _ []string) bool {
		name = skeleton(name)
		return name == own || strings.HasPrefix(name, attribute) || slices.Contains(withheld, name)
	})
	p.Out.Trailer = nil // some servers merge trailers into the headers
	if !strings.EqualFold(h.Get("Upgrade"), "websocket") {
		// An upgrade to h2c would be a tunnel for requests that no route has seen.
		h.Del("Upgrade")
		h.Del("Connection")
	}

	p.SetURL(g.upstream)
	p.SetXForwarded()
	if user := g.upstream.User; user != nil {
		password, _ := user.Password()
		p.Out.SetBasicAuth(user.Username(), password)
	}
	for name, value := range g.gate.Policy(tenant).Attributes {
		h.Set(attributePrefix+name, value)
	}
	h.Set(g.tenantHeader, tenant)
	h.Set(httpwire.AliasHeader, tenant)
	if rt.ReadsUsage() {
		// The client must not pick an encoding or a range that hides the usage.
		h.Set("Accept-Encoding", "gzip")
		h.Del("Range")
	}
}
