package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/internal/redisdial"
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
	Listen       string        `group:"HTTP" default:"127.0.0.1:8080" help:"Address of the API, /metrics, /healthz and /readyz. Port 0 takes a free one."`
	TenantHeader string        `group:"HTTP" default:"${tenant_header}" help:"Header that names the tenant. X-Scope-OrgID is always an alias."`
	TrustNetwork bool          `group:"HTTP" help:"Open /v1/ to anyone who can reach a listener that is not on loopback."`
	DrainDelay   time.Duration `group:"HTTP" default:"1s" help:"How long to keep serving after SIGTERM, while /readyz fails."`

	Redis          string                `group:"Redis" placeholder:"URL" help:"Redis that the nodes share. Without it this node is alone, and exact."`
	RedisMode      string                `group:"Redis" default:"single" enum:"single,cluster,sentinel" help:"One of ${enum}."`
	RedisCAFile    string                `group:"Redis" name:"redis-ca-file" placeholder:"FILE" help:"PEM roots to trust for a rediss:// URL."`
	RedisCertFile  string                `group:"Redis" placeholder:"FILE" help:"PEM client certificate."`
	RedisKeyFile   string                `group:"Redis" placeholder:"FILE" help:"PEM key of the client certificate."`
	RedisPrefix    string                `group:"Redis" default:"fairlease:" help:"Start of every key; keeps deployments on one Redis apart."`
	RedisTimeout   time.Duration         `group:"Redis" default:"500ms" help:"How long a call may take before Redis counts as unreachable."`
	OnRedisFailure fairlease.FailureMode `group:"Redis" default:"defaults" enum:"defaults,share,closed" help:"What to enforce while Redis is unreachable: one of ${enum}."`

	Config     string     `group:"Policy" placeholder:"FILE" help:"Policy file, in YAML or JSON."`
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

func (c *serveCommand) Run(ctx context.Context) error {
	cfg, file, err := c.configure()
	if err != nil {
		return err
	}
	logger := daemon.NewLogger(os.Stderr, c.LogFormat, c.LogLevel)
	cfg.Gate.Logger = logger
	redis.SetLogger(daemon.RedisLog{Logger: logger})

	store := "none"
	if c.Redis != "" {
		if cfg.Gate.Redis, err = redisdial.Open(c.redisOptions()); err != nil {
			return err
		}
		defer cfg.Gate.Redis.Close()
		store = redisdial.Redact(c.Redis)
	}
	node, err := daemon.New(cfg)
	if err != nil {
		return err
	}
	logger.Info("starting", "version", version(), "redis", store, "on_redis_failure", c.OnRedisFailure, "tenant_overrides", len(file.Tenants))
	if len(file.Tokens) > 0 {
		logger.Warn("the policy file declares tokens, which this version does not check")
	}
	return node.Run(ctx)
}

// configure checks the flags and reads the policy. It reports every fault at once.
func (c *serveCommand) configure() (daemon.Config, policy.File, error) {
	var file policy.File
	var fileErr error
	if c.Config != "" {
		file, fileErr = policy.Load(c.Config)
	}
	file, shorthandErr := c.Shorthands.over(file)
	header, headerErr := httpwire.NewTenantHeader(c.TenantHeader)
	_, _, listenErr := net.SplitHostPort(c.Listen)

	return daemon.Config{
			Listen:       c.Listen,
			TrustNetwork: c.TrustNetwork,
			TenantHeader: header,
			DrainDelay:   c.DrainDelay,
			Gate: fairlease.Config{
				RedisPrefix:     c.RedisPrefix,
				RedisTimeout:    c.RedisTimeout,
				OnRedisFailure:  c.OnRedisFailure,
				Defaults:        file.Defaults,
				Tenants:         file.Tenants,
				MaxKeys:         c.MaxKeys,
				MaxTenantSeries: c.MaxTenantSeries,
			},
		}, file, errors.Join(
			blame("--listen", listenErr),
			blame("--tenant-header", headerErr),
			blame("--drain-delay", within(c.DrainDelay, 0, maxDrainDelay)),
			blame("--redis", c.checkRedis()),
			blame("--redis-prefix", checkPrefix(c.RedisPrefix)),
			blame("--redis-timeout", within(c.RedisTimeout, time.Millisecond, maxRedisTimeout)),
			blame("--max-keys", within(c.MaxKeys, 1, maxTableSize)),
			blame("--max-tenant-series", within(c.MaxTenantSeries, 1, maxTableSize)),
			blame("--config", fileErr),
			shorthandErr,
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
