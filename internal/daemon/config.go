package daemon

import (
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// Config configures a node.
type Config struct {
	// Listen is a host:port. Port 0 takes a free one.
	Listen string
	// TrustNetwork opens the listeners that are not on loopback to callers
	// without a token.
	TrustNetwork bool
	// TenantHeader is required.
	TenantHeader httpwire.TenantHeader
	// DrainDelay is how long a stopping node keeps serving while /readyz fails.
	DrainDelay time.Duration
	// TLSCertFile and TLSKeyFile, if set, make every listener speak only TLS.
	TLSCertFile, TLSKeyFile string
	Version                 string

	// Gate's Logger is the node's too. Its Redis client is the caller's to close.
	// Its policy and its store are taken from the fields below.
	Gate fairlease.Config
	// Policy is the policy at the start. PolicyFile, if set, replaces its File
	// whenever it changes.
	Policy     policyview.Layers
	PolicyFile string

	// Store is required, and the caller's to close. If it is Embedded, the node
	// does not start without having read it.
	Store    *sqlstore.Store
	Embedded bool

	// Ledger gets the gate's Logger.
	Ledger ledger.Config
	// SampleInterval is that of the capacity watch. Zero means its default.
	SampleInterval time.Duration
	// Settings goes into support bundles as it is, so it must hold no secret.
	Settings map[string]string
	// RedisLink, if set, gives the console a switch. It is for the demo.
	RedisLink backend.Link

	// TokenMemory serves a start while a database server is down.
	TokenMemory auth.Memory

	AdminToken string
	OIDC       auth.OIDC
	ReadOnly   bool

	Gateway  GatewayConfig
	Envoy    EnvoyConfig
	Postgres PostgresConfig
}

// GatewayConfig configures the HTTP gateway, which is off without Listen. Its
// routes are those of the policy file.
type GatewayConfig struct {
	Listen, Upstream string
}

// EnvoyConfig configures Envoy's rate limit service, which is off without Dir.
// Without Listen it is served only as JSON.
type EnvoyConfig struct {
	Listen, Dir                   string
	MergeDomains, ResponseHeaders bool
}
