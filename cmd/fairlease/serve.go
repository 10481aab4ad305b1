package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/redisdial"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxRedisTimeout keeps a wait on Redis inside a response's write timeout.
	maxRedisTimeout = 10 * time.Second
	// maxDrainDelay is longer than any load balancer needs to notice.
	maxDrainDelay = 5 * time.Minute
	// maxPrefixBytes is generous for what every key in Redis repeats.
	maxPrefixBytes = 128
	// maxTableSize is beyond any host's memory: a larger number is a slip.
	maxTableSize = 1_000_000_000
)

type serveCommand struct {
	Listen       string        `group:"HTTP" default:"${listen}" help:"Address of the API, the console, /metrics, /healthz and /readyz. Port 0 takes a free one."`
	TenantHeader string        `group:"HTTP" default:"${tenant_header}" help:"Header that names the tenant. X-Scope-OrgID is always an alias."`
	TrustNetwork bool          `group:"HTTP" help:"Serve tenants without tokens to anyone who can reach a listener. /provider/ stays closed."`
	DrainDelay   time.Duration `group:"HTTP" default:"1s" help:"How long to keep serving after SIGTERM, while /readyz fails."`
	TLSCertFile  string        `group:"HTTP" name:"tls-cert-file" placeholder:"FILE" help:"PEM certificate chain; every listener then speaks only TLS. Reloaded on change."`
	TLSKeyFile   string        `group:"HTTP" name:"tls-key-file" placeholder:"FILE" help:"PEM key of the certificate."`

	Integrations integrations `embed:""`
	PGGateway    pgGateway    `embed:"" group:"Postgres gateway"`

	Postgres string `group:"Storage" placeholder:"URL" help:"Database that the nodes share. Without it, SQLite in --data-dir."`
	DataDir  string `group:"Storage" default:"${data_dir}" help:"Directory of the embedded database, the usage spool and the admin token."`

	Usage usageFlags `group:"Usage and capacity" embed:""`

	AdminToken     string `group:"Access" placeholder:"TOKEN" help:"Token of an admin of all tenants. By default one is made, and kept in --data-dir."`
	ReadOnly       bool   `group:"Access" help:"Refuse writes under /provider/."`
	OIDCIssuer     string `group:"Access" name:"oidc-issuer" placeholder:"URL" help:"Accept the JWTs of this issuer."`
	OIDCAudience   string `group:"Access" name:"oidc-audience" placeholder:"NAME" help:"Audience that a JWT must name."`
	OIDCRolesClaim string `group:"Access" name:"oidc-roles-claim" default:"roles" help:"Claim that lists roles of the form fairlease:SCOPE:TENANT."`

	Redis          string                `group:"Redis" placeholder:"URL" help:"Redis that the nodes share. Without it this node is alone, and exact."`
	RedisMode      string                `group:"Redis" default:"single" enum:"single,cluster,sentinel" help:"One of ${enum}."`
	RedisCAFile    string                `group:"Redis" name:"redis-ca-file" placeholder:"FILE" help:"PEM roots to trust for a rediss:// URL."`
	RedisCertFile  string                `group:"Redis" placeholder:"FILE" help:"PEM client certificate."`
	RedisKeyFile   string                `group:"Redis" placeholder:"FILE" help:"PEM key of the client certificate."`
	RedisPrefix    string                `group:"Redis" default:"fairlease:" help:"Start of every key; keeps deployments on one Redis apart."`
	RedisTimeout   time.Duration         `group:"Redis" default:"500ms" help:"How long a call may take before Redis counts as unreachable."`
	OnRedisFailure fairlease.FailureMode `group:"Redis" default:"defaults" enum:"defaults,share,closed" help:"What to enforce while Redis is unreachable: one of ${enum}."`

	Config     string     `group:"Policy" placeholder:"FILE" help:"Policy file, in YAML or JSON. Reloaded on change and on SIGHUP."`
	Shorthands shorthands `group:"Policy" embed:""`

	MaxKeys         int `group:"Memory" default:"1000000" help:"Most pairs of tenant and meter that this node tracks."`
	MaxTenantSeries int `group:"Memory" default:"1000" help:"Tenants that get metrics of their own; the rest share one series."`

	LogFormat daemon.LogFormat `group:"Logging" default:"text" enum:"text,json" help:"One of ${enum}."`
	LogLevel  slog.Level       `group:"Logging" default:"info" help:"One of debug,info,warn,error."`
}

func (*serveCommand) Help() string {
	return "Every flag is also an environment variable: --max-keys is FAIRLEASE_MAX_KEYS. " +
		"A flag beats its variable, and both beat the defaults in the policy file."
}

func (c *serveCommand) Run(ctx context.Context, parsed *kong.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	cfg, err := c.configure()
	if err != nil {
		return err
	}
	logger := daemon.NewLogger(os.Stderr, c.LogFormat, c.LogLevel)
	cfg.Gate.Logger, cfg.Settings = logger, settings(parsed.Flags())
	redis.SetLogger(daemon.RedisLog{Logger: logger})

	store := "none"
	if c.Redis != "" {
		if cfg.Gate.Redis, err = redisdial.Open(c.redisOptions()); err != nil {
			return err
		}
		defer cfg.Gate.Redis.Close()
		store = redisdial.Redact(c.Redis)
	}
	if cfg.Store, err = openStore(c.Postgres, c.DataDir); err != nil {
		return err
	}
	defer cfg.Store.Close()
	if cfg.AdminToken, err = adminToken(c.AdminToken, c.DataDir, logger); err != nil {
		return err
	}
	node, err := daemon.New(cfg)
	if err != nil {
		return err
	}
	logger.Info("starting", "version", version(), "redis", store, "on_redis_failure", c.OnRedisFailure, "tenant_overrides", len(cfg.Policy.File.Tenants))
	go func() {
		for range hangups {
			node.Reload()
		}
	}()
	return node.Run(ctx)
}

// configure checks the flags and reads the policy. It reports every fault at once.
func (c *serveCommand) configure() (daemon.Config, error) {
	var file policy.File
	var fileErr error
	if c.Config != "" {
		file, fileErr = policy.Load(c.Config)
	}
	flags, shorthandErr := c.Shorthands.over(policy.File{})
	oidc := auth.OIDC{Issuer: c.OIDCIssuer, Audience: c.OIDCAudience, RolesClaim: c.OIDCRolesClaim}
	header, headerErr := httpwire.NewTenantHeader(c.TenantHeader)
	postgres, postgresErr := c.PGGateway.configure()
	_, _, listenErr := net.SplitHostPort(c.Listen)

	return daemon.Config{
			Listen:         c.Listen,
			TrustNetwork:   c.TrustNetwork,
			TenantHeader:   header,
			DrainDelay:     c.DrainDelay,
			TLSCertFile:    c.TLSCertFile,
			TLSKeyFile:     c.TLSKeyFile,
			Version:        version(),
			Policy:         policyview.Layers{File: file, Flags: flags.Defaults},
			PolicyFile:     c.Config,
			Embedded:       c.Postgres == "",
			Ledger:         c.Usage.ledger(c.DataDir),
			SampleInterval: c.Usage.CapacitySampleInterval,
			TokenMemory:    tokenMemory(c.Postgres, c.DataDir),
			OIDC:           oidc,
			ReadOnly:       c.ReadOnly,
			Gateway:        c.Integrations.gateway(),
			Envoy:          c.Integrations.envoy(),
			Postgres:       postgres,
			Gate: fairlease.Config{
				RedisPrefix:     c.RedisPrefix,
				RedisTimeout:    c.RedisTimeout,
				OnRedisFailure:  c.OnRedisFailure,
				MaxKeys:         c.MaxKeys,
				MaxTenantSeries: c.MaxTenantSeries,
			},
		}, errors.Join(
			blame("--listen", listenErr),
			blame("--tenant-header", headerErr),
			blame("--drain-delay", within(c.DrainDelay, 0, maxDrainDelay)),
			blame("--tls-cert-file", c.checkTLS()),
			blame("--oidc-issuer", oidc.Validate()),
			blame("--redis", c.checkRedis()),
			blame("--redis-prefix", checkPrefix(c.RedisPrefix)),
			blame("--redis-timeout", within(c.RedisTimeout, time.Millisecond, maxRedisTimeout)),
			blame("--max-keys", within(c.MaxKeys, 1, maxTableSize)),
			blame("--max-tenant-series", within(c.MaxTenantSeries, 1, maxTableSize)),
			blame("--config", fileErr),
			shorthandErr,
			c.Usage.check(),
			c.Integrations.check(),
			postgresErr,
		)
}

func (c *serveCommand) redisOptions() redisdial.Options {
	return redisdial.Options{URL: c.Redis, Mode: c.RedisMode, CAFile: c.RedisCAFile, CertFile: c.RedisCertFile, KeyFile: c.RedisKeyFile}
}

// checkRedis catches a lost URL, which would leave each node alone unnoticed.
func (c *serveCommand) checkRedis() error {
	if c.Redis == "" && c.redisOptions() != (redisdial.Options{Mode: redisdial.Single}) {
		return errors.New("is not set, though a mode or a TLS file for it is")
	}
	return nil
}

func (c *serveCommand) checkTLS() error {
	if (c.TLSCertFile == "") != (c.TLSKeyFile == "") {
		return errors.New("goes together with --tls-key-file")
	}
	return nil
}

func checkPrefix(prefix string) error {
	if prefix == "" || len(prefix) > maxPrefixBytes || strings.ContainsAny(prefix, "{}") {
		return fmt.Errorf("must be 1 to %d bytes without braces, which Redis Cluster reads as a hash tag", maxPrefixBytes)
	}
	return nil
}

func within[T cmp.Ordered](v, least, most T) error {
	if v < least || v > most {
		return fmt.Errorf("must be from %v to %v, not %v", least, most, v)
	}
	return nil
}

// blame names the flag that caused err, if there is one.
func blame(flag string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", flag, err)
}
