package demo

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// callTimeout is reached only if a node is stuck.
	callTimeout = 10 * time.Second

	// settleTimeout covers a reconnection and a few of the nodes' reports, which
	// come once a second.
	settleTimeout = 5 * time.Second
	settlePoll    = 100 * time.Millisecond

	// sampleEvery gives the console capacity ratios soon. A sample keeps the embedded
	// Redis busy for a while, which redisTimeout must not take for an outage.
	sampleEvery  = 5 * time.Second
	redisTimeout = 5 * time.Second
	// keepDetail bounds the database, which is in memory.
	keepDetail = 15 * time.Minute
)

// cluster is the demo's nodes, and an HTTP client of them.
type cluster struct {
	database *sqlstore.Store
	urls     []string
	token    string // the admin's
	client   *http.Client
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

func startCluster(shared *sharedRedis, onFailure fairlease.FailureMode) (*cluster, error) {
	header, err := httpwire.NewTenantHeader(httpwire.DefaultTenantHeader)
	if err != nil {
		return nil, err
	}
	cfg := daemon.Config{Listen: "127.0.0.1:0", TenantHeader: header, Gate: fairlease.Config{
		RedisPrefix:    "fairlease-demo:" + rand.Text() + ":", // apart from other runs, and from real use
		OnRedisFailure: onFailure,
		RedisTimeout:   redisTimeout,
		Logger:         slog.New(slog.DiscardHandler),
	}}
	cfg.Policy.File.Defaults.Rates = map[string]policy.Rate{meter: {Limit: limit, Burst: burst}}
	cfg.Policy.File.Defaults.Concurrency = map[string]policy.Concurrency{surface: {Requests: slots}}
	cfg.Embedded, cfg.AdminToken, cfg.RedisLink, cfg.SampleInterval = true, rand.Text(), shared, sampleEvery
	cfg.Ledger.KeepDetail, cfg.Version = keepDetail, "demo"
	if cfg.Store, err = openDatabase(); err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(context.Background())
	c := &cluster{database: cfg.Store, token: cfg.AdminToken, cancel: cancel, client: &http.Client{Timeout: callTimeout, Transport: new(http.Transport)}}
	for range nodeCount {
		if err := c.startNode(ctx, shared, cfg); err != nil {
			c.stop()
			return nil, err
		}
	}
	return c, nil
}

func (c *cluster) startNode(ctx context.Context, shared *sharedRedis, cfg daemon.Config) (err error) {
	if cfg.Gate.Redis, err = shared.linkedClient(); err != nil {
		return err
	}
	node, err := daemon.New(cfg)
	if err != nil {
		return err
	}
	c.urls = append(c.urls, "http://"+node.Addr())
	c.running.Go(func() { _ = node.Run(ctx) }) // if it fails, so does the next call to it
	return nil
}

func (c *cluster) stop() {
	c.client.CloseIdleConnections()
	c.cancel()
	c.running.Wait()
	_ = c.database.Close() // it is in memory
}

// degraded returns how many nodes say that they cannot reach Redis.
func (c *cluster) degraded() (int, error) {
	count := 0
	for _, url := range c.urls {
		health, err := get[struct{ Degraded bool }](c.client, url+"/readyz", httpwire.DefaultTenant)
		if err != nil {
			return 0, err
		}
		if health.Degraded {
			count++
		}
	}
	return count, nil
}

// settledUsage returns the cluster's counts as one node reports them. Others'
// reports lag, so it gives the counts a while to reach what clients were told.
func (c *cluster) settledUsage(told totals) (totals, error) {
	type report struct{ Ingest map[string]accounting.Counts }
	for deadline := time.Now().Add(settleTimeout); ; time.Sleep(settlePoll) {
		var recorded totals
		for i, t := range tenants {
			r, err := get[report](c.client, c.urls[0]+"/v1/fairness", t.id)
			if err != nil {
				return totals{}, err
			}
			recorded[i] = counts{admitted: r.Ingest[meter].AdmittedCalls, shed: r.Ingest[meter].ShedCalls}
		}
		if recorded == told || time.Now().After(deadline) {
			return recorded, nil
		}
	}
}

func get[T any](client *http.Client, url, tenant string) (body T, err error) {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return body, err
	}
	req.Header.Set(httpwire.DefaultTenantHeader, tenant)
	resp, err := client.Do(req)
	if err != nil {
		return body, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return body, fmt.Errorf("GET %s: %s", url, resp.Status)
	}
	err = json.NewDecoder(resp.Body).Decode(&body)
	return body, err
}
