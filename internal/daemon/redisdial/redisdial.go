// Package redisdial turns the daemon's Redis flags into a client.
//
// The URL is go-redis's, with its query parameters, and with these additions:
//
//   - The scheme may be left out: "cache:6379" means "redis://cache:6379".
//   - A cluster or its sentinels may be given as a list: "rediss://a:7000,b:7000".
//   - A sentinel's port defaults to 26379.
//   - In sentinel mode, user:password@ is for the sentinels and the parameters
//     username and password are for the master. Without either parameter, the
//     master gets the sentinels' credentials.
//   - maint_notifications is disabled, auto or enabled, outside sentinel mode.
//
// The defaults differ from go-redis's, in favour of failing fast: the caller has
// a fallback, and would rather use it than wait. The URL overrides each of them.
package redisdial

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// The values of [Options.Mode].
const (
	Single   = "single"
	Cluster  = "cluster"
	Sentinel = "sentinel"
)

// Options holds the flags that say how to reach Redis.
type Options struct {
	URL  string // --redis
	Mode string // --redis-mode; empty means Single

	// PEM files for a rediss:// URL, each optional. They are read once.
	CAFile   string // --redis-ca-file, trusted in place of the system's roots
	CertFile string // --redis-cert-file, the client's certificate
	KeyFile  string // --redis-key-file, its key
}

// defaults are the query parameters that apply where the URL is silent.
var defaults = map[string]string{
	// Otherwise a read from a hung server ignores its context's deadline.
	"context_timeout_enabled": "true",
	// One attempt: go-redis makes five, 100 ms apart.
	"dialer_retries": "1",
	// A pool that has given up probes a second after each failed dial, so a dial
	// that hangs delays its noticing that the server is back.
	"dial_timeout": "1s",
	// A retry is worth having for a stale connection, which needs no pause.
	"min_retry_backoff": "1ms",
	"max_retry_backoff": "4ms",
}

// sentinelDefaults bound the time lost to a sentinel that hangs. go-redis asks
// it twice, with retries, before it turns to the others.
var sentinelDefaults = map[string]string{
	"read_timeout": "1s",
	"max_retries":  "1",
}

// clusterReloadInterval is how stale a busy client's map of slots may get. A
// master that hangs sends no redirect, so only a reload finds its successor;
// go-redis would wait a minute.
const clusterReloadInterval = 5 * time.Second

// Open returns a client for the Redis that o describes. It does not connect, so
// it succeeds while Redis is down. An error names the flag at fault, and never
// holds a password.
func Open(o Options) (redis.UniversalClient, error) {
	var open func(*location, tlsFiles) (redis.UniversalClient, error)
	switch cmp.Or(o.Mode, Single) {
	case Single:
		open = openSingle
	case Cluster:
		open = openCluster
	case Sentinel:
		open = openSentinel
	default:
		return nil, errors.New("--redis-mode: must be single, cluster or sentinel")
	}
	loc, err := parseLocation(o.URL)
	if err != nil {
		return nil, fmt.Errorf("--redis: %w", err)
	}
	files, err := loadTLSFiles(o, loc.scheme)
	if err != nil {
		return nil, err
	}
	loc.setDefaults(defaults)
	client, err := open(loc, files)
	if err != nil {
		return nil, fmt.Errorf("--redis: %w", err)
	}
	return client, nil
}

func openSingle(loc *location, files tlsFiles) (redis.UniversalClient, error) {
	switch {
	case loc.has("master_name"):
		return nil, errors.New("master_name needs --redis-mode sentinel")
	case len(loc.seeds) > 1 || loc.has("addr"):
		return nil, errors.New("several addresses need --redis-mode cluster or sentinel")
	}
	maintenance, err := takeMaintenance(loc)
	if err != nil {
		return nil, err
	}
	options, err := parseOptions(loc, redisPort, redis.ParseURL)
	if err != nil {
		return nil, err
	}
	options.MaintNotificationsConfig = maintenance
	files.apply(options.TLSConfig)
	return redis.NewClient(options), nil
}

func openCluster(loc *location, files tlsFiles) (redis.UniversalClient, error) {
	switch {
	case loc.scheme == "unix":
		return nil, errors.New("a unix socket needs --redis-mode single")
	case loc.has("master_name"):
		return nil, errors.New("master_name needs --redis-mode sentinel")
	case loc.path != "" && loc.path != "/0":
		return nil, errors.New("a cluster has only database 0")
	}
	maintenance, err := takeMaintenance(loc)
	if err != nil {
		return nil, err
	}
	options, err := parseOptions(loc, redisPort, redis.ParseClusterURL)
	if err != nil {
		return nil, err
	}
	options.MaintNotificationsConfig = maintenance
	options.ClusterStateReloadInterval = clusterReloadInterval
	files.apply(options.TLSConfig)
	options.Dialer = newNodeDialer(options.Addrs, options.DialTimeout, options.TLSConfig).dial
	return redis.NewClusterClient(options), nil
}

func openSentinel(loc *location, files tlsFiles) (redis.UniversalClient, error) {
	if loc.scheme == "unix" {
		return nil, errors.New("a unix socket needs --redis-mode single")
	}
	loc.setDefaults(sentinelDefaults)
	options, err := parseOptions(loc, sentinelPort, redis.ParseFailoverURL)
	switch {
	case err != nil:
		return nil, err
	case options.MasterName == "":
		return nil, errors.New("--redis-mode sentinel needs master_name, as in redis://host:26379?master_name=mymaster")
	case options.ReplicaOnly || options.RouteByLatency || options.RouteRandomly:
		return nil, errors.New("replica_only, route_by_latency and route_randomly cannot be used: only the master takes writes")
	}
	if !loc.has("username") && !loc.has("password") {
		options.Username, options.Password = options.SentinelUsername, options.SentinelPassword
	}
	files.apply(options.TLSConfig)
	options.Dialer = newNodeDialer(options.SentinelAddrs, options.DialTimeout, options.TLSConfig).dial
	// The dialer now times each connection. go-redis's own timeout would cover
	// the search for the master too, and a search that it cuts short starts over
	// with the same hung sentinel.
	options.DialTimeout = -1
	return redis.NewFailoverClient(options), nil
}

// takeMaintenance removes maint_notifications, which go-redis does not read
// from a URL. They are off by default: they relax timeouts, and servers without
// them cause a log line.
func takeMaintenance(loc *location) (*maintnotifications.Config, error) {
	mode := cmp.Or(maintnotifications.Mode(loc.take("maint_notifications")), maintnotifications.ModeDisabled)
	if !mode.IsValid() {
		return nil, errors.New("maint_notifications must be disabled, auto or enabled")
	}
	return &maintnotifications.Config{Mode: mode}, nil
}
