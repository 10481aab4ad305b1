package daemon

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/proxy/gateway"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/policy"
)

var errNoRoutes = errors.New(`the gateway needs "routes" in the policy file, or it would refuse every request`)

// openGateway binds the HTTP gateway's port, if it has one.
func (n *Node) openGateway(cfg Config) error {
	if cfg.Gateway.Listen == "" {
		return nil
	}
	if route.Of(cfg.Policy.File).Len() == 0 {
		return fmt.Errorf("--config: %w", errNoRoutes)
	}
	p, err := n.bind("--proxy-listen", cfg.Gateway.Listen)
	if err != nil {
		return err
	}
	n.gateway, err = gateway.New(gateway.Config{
		Gate:         n.gate,
		Upstream:     cfg.Gateway.Upstream,
		Routes:       route.Of(cfg.Policy.File),
		Auth:         gatewayAuth{n.auth, p.network, cfg.TenantHeader},
		TenantHeader: cfg.TenantHeader,
		Logger:       n.logger,
	})
	if err != nil {
		return fmt.Errorf("--upstream: %w", err)
	}
	s := n.newHTTPServer(n.gateway)
	s.ReadTimeout, s.WriteTimeout = 0, 0 // uploads and streams last as long as the upstream lets them
	p.server = s
	return nil
}

// gatewayAuth applies the API's access rules to the gateway's listener.
type gatewayAuth struct {
	auth    *auth.Authenticator
	network auth.Network
	header  httpwire.TenantHeader
}

func (g gatewayAuth) Authenticate(r *http.Request, surface string) (string, *httpwire.Problem) {
	caller, problem := g.auth.Identify(r, g.network)
	if problem != nil {
		return "", problem
	}
	named, problem := g.header.Named(r.Header, "")
	if problem != nil {
		return "", problem
	}
	return g.auth.ActFor(caller, named, scopeOf(surface))
}

// scopeOf takes a request to change something, unless its surface is known not to.
func scopeOf(surface string) policy.Scope {
	if surface == "query" || surface == "metadata" {
		return policy.Read
	}
	return policy.Write
}
