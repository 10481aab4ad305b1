// Package pgproxy is a Postgres gateway that admits each transaction through a
// gate. It is not a pooler: each client has its own server connection.
//
// After the handshake a session is two goroutines, one for each direction. Each
// reads into a fixed buffer, looks at the headers of the messages there, and
// writes them on from the same buffer. docs/postgres.md describes the behaviour.
package pgproxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/policy"
)

// The names that the gateway looks for in a tenant's policy.
const (
	// Connections is the surface of all a tenant's connections. Followed by a dot
	// and a database's name, it is that of its connections to the database.
	Connections = fairqueue.Connections
	// BytesIn is the meter of the bytes that a tenant sends.
	BytesIn = "pg_bytes_in"
)

const (
	defaultMaxWait        = 30 * time.Second
	defaultMaxConnections = 10_000
)

// Gate is the part of a [*fairlease.Gate] that the gateway uses.
type Gate interface {
	Acquire(ctx context.Context, req fairlease.Request) (*fairlease.Permit, error)
	Wait(ctx context.Context, tenant, meter string, units int64) error
	Policy(tenant string) policy.Policy
	Degraded() bool
}

// Rule gives a tenant to the connections of a role, to a database, or both. An
// empty Role or Database matches any.
type Rule struct {
	Role, Database, Tenant string
}

// Config sets up a [Server]. Gate and Upstream are required.
type Config struct {
	Gate Gate
	// Upstream is the host:port of Postgres or PgBouncer.
	Upstream string
	// TLS, if set, is offered to clients, and RequireTLS refuses those without it.
	TLS        *tls.Config
	RequireTLS bool
	// UpstreamTLS, if set, is required of the server. Its ServerName defaults to
	// the host of Upstream.
	UpstreamTLS *tls.Config
	// Tenants is searched in order. Without a match, the tenant is the role.
	Tenants []Rule
	// MaxWait bounds a transaction's wait for its permit. The default is 30 s.
	MaxWait time.Duration
	// MaxConnections bounds this gateway's clients. The default is 10,000.
	MaxConnections int
	// Report, if set, hears how each transaction ended and how much it sent, just
	// before its permit is released.
	Report func(p *fairlease.Permit, outcome adaptive.Outcome, bytesIn int64)
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

func (c Config) effective() (Config, error) {
	host, _, err := net.SplitHostPort(c.Upstream)
	switch {
	case err != nil:
		return c, errors.New("the Postgres upstream must be HOST:PORT") // it may be a URL with a password
	case c.Gate == nil:
		return c, errors.New("the Postgres gateway needs a gate")
	case c.RequireTLS && c.TLS == nil:
		return c, errors.New("the Postgres gateway cannot require TLS without a certificate")
	case c.MaxWait < 0 || c.MaxConnections < 0:
		return c, errors.New("the Postgres gateway's longest wait and most connections must not be negative")
	}
	for i, r := range c.Tenants {
		if err := policy.CheckTenantID(r.Tenant); err != nil {
			return c, fmt.Errorf("tenant rule %d: %w", i+1, err)
		}
	}
	if c.UpstreamTLS != nil && c.UpstreamTLS.ServerName == "" {
		c.UpstreamTLS = c.UpstreamTLS.Clone()
		c.UpstreamTLS.ServerName = host
	}
	c.MaxWait = cmp.Or(c.MaxWait, defaultMaxWait)
	c.MaxConnections = cmp.Or(c.MaxConnections, defaultMaxConnections)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c, nil
}

func (c Config) tenantOf(role, database string) string {
	for _, r := range c.Tenants {
		if cmp.Or(r.Role, role) == role && cmp.Or(r.Database, database) == database {
			return r.Tenant
		}
	}
	return role
}
