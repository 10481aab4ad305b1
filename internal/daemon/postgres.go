package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/roots"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/proxy/pgproxy"
)

// pgFlag gives the Postgres gateway's address.
const pgFlag = "--pg-listen"

// PostgresConfig configures the Postgres gateway, which is off without Listen.
type PostgresConfig struct {
	Listen, Upstream string
	Tenants          []pgproxy.Rule
	MaxWait          time.Duration
	// TLSCertFile and TLSKeyFile take the place of the node's certificate. With
	// either certificate, clients must use TLS.
	TLSCertFile, TLSKeyFile string
	// UpstreamTLS verifies the server against the system's roots, and
	// UpstreamCAFile against those in the file.
	UpstreamTLS    bool
	UpstreamCAFile string
}

// openPostgres binds the Postgres gateway's port, if it has one.
func (n *Node) openPostgres(cfg PostgresConfig) error {
	if cfg.Listen == "" {
		return nil
	}
	own, err := n.watchCertificate("pg-tls", cfg.TLSCertFile, cfg.TLSKeyFile)
	if err != nil {
		return err
	}
	upstreamTLS, err := cfg.upstreamTLS()
	if err != nil {
		return fmt.Errorf("--pg-upstream-ca-file: %w", err)
	}
	clientTLS, gate := cmp.Or(own, n.tls), control.Of(n.gate)
	proxy, err := pgproxy.New(pgproxy.Config{
		Gate: n.gate, Upstream: cfg.Upstream, Tenants: cfg.Tenants, MaxWait: cfg.MaxWait, Logger: n.logger,
		TLS: clientTLS, RequireTLS: clientTLS != nil, UpstreamTLS: upstreamTLS,
		Report: func(p *fairlease.Permit, outcome adaptive.Outcome, bytesIn int64) { gate.Report(p, outcome, bytesIn) },
	})
	if err != nil {
		return fmt.Errorf("--pg-upstream: %w", err)
	}
	p, err := n.bind(pgFlag, cfg.Listen)
	if err != nil {
		return err
	}
	p.server, p.tls = postgresServer{proxy}, clientTLS != nil
	return nil
}

// upstreamTLS returns nil for plain text.
func (c PostgresConfig) upstreamTLS() (*tls.Config, error) {
	trusted, err := roots.Load(c.UpstreamCAFile)
	if trusted == nil && !c.UpstreamTLS || err != nil {
		return nil, err
	}
	return &tls.Config{RootCAs: trusted, MinVersion: tls.VersionTLS12}, nil
}

// postgresServer is a [server] for the Postgres gateway.
type postgresServer struct{ *pgproxy.Server }

func (s postgresServer) Serve(l net.Listener) error { return s.Server.Serve(context.Background(), l) }
