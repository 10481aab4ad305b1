package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/daemon"
	"github.com/fairlease/fairlease/internal/proxy/pgproxy"
	"github.com/fairlease/fairlease/policy"
)

// maxPGWait is longer than any client waits for a transaction to start.
const maxPGWait = time.Hour

// pgGateway is the flags of the Postgres gateway.
type pgGateway struct {
	Listen         string        `name:"pg-listen" placeholder:"HOST:PORT" help:"Address of the Postgres gateway."`
	Upstream       string        `name:"pg-upstream" placeholder:"HOST:PORT" help:"Postgres or PgBouncer behind it."`
	Tenants        []string      `name:"pg-tenant" placeholder:"ROLE[/DATABASE]=TENANT" help:"Tenant of a role, or * for any. The first match counts; without one, the tenant is the role."`
	MaxWait        time.Duration `name:"pg-max-wait" default:"30s" help:"How long a transaction may wait for its turn."`
	TLSCertFile    string        `name:"pg-tls-cert-file" placeholder:"FILE" help:"PEM certificate chain, in place of --tls-cert-file. Clients must then use TLS."`
	TLSKeyFile     string        `name:"pg-tls-key-file" placeholder:"FILE" help:"PEM key of that certificate."`
	UpstreamTLS    bool          `name:"pg-upstream-tls" help:"Require TLS of the upstream, and verify its certificate and name."`
	UpstreamCAFile string        `name:"pg-upstream-ca-file" placeholder:"FILE" help:"PEM roots to trust for that. Implies --pg-upstream-tls."`
}

func (g pgGateway) configure() (daemon.PostgresConfig, error) {
	cfg := daemon.PostgresConfig{
		Listen: g.Listen, Upstream: g.Upstream, MaxWait: g.MaxWait, TLSCertFile: g.TLSCertFile, TLSKeyFile: g.TLSKeyFile,
		UpstreamTLS: g.UpstreamTLS, UpstreamCAFile: g.UpstreamCAFile,
	}
	faults := []error{blame("--pg-max-wait", within(g.MaxWait, time.Millisecond, maxPGWait))}
	for _, text := range g.Tenants {
		rule, err := parseTenantRule(text)
		cfg.Tenants, faults = append(cfg.Tenants, rule), append(faults, blame("--pg-tenant", err))
	}
	switch {
	case (g.Listen == "") != (g.Upstream == ""):
		faults = append(faults, errors.New("--pg-listen: goes together with --pg-upstream"))
	case g.Listen == "" && (len(g.Tenants) > 0 || g.UpstreamTLS || g.TLSCertFile+g.UpstreamCAFile != ""):
		faults = append(faults, errors.New("--pg-listen: is not set, though another flag for the Postgres gateway is"))
	}
	if (g.TLSCertFile == "") != (g.TLSKeyFile == "") {
		faults = append(faults, errors.New("--pg-tls-cert-file: goes together with --pg-tls-key-file"))
	}
	return cfg, errors.Join(faults...)
}

func parseTenantRule(text string) (rule pgproxy.Rule, err error) {
	match, tenant, _ := strings.Cut(text, "=")
	role, database, both := strings.Cut(match, "/")
	if role == "" || both && database == "" || tenant == "" {
		return rule, fmt.Errorf("%.80q is not ROLE=TENANT, ROLE/DATABASE=TENANT or */DATABASE=TENANT", text)
	}
	if role != "*" {
		rule.Role = role
	}
	if database != "*" {
		rule.Database = database
	}
	rule.Tenant = tenant
	return rule, policy.CheckTenantID(tenant)
}
