package fairlease_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

// deafClient passes a client's calls on to a link, but answers BLPOP itself.
type deafClient struct {
	link  *sim.Link
	blpop func() error
}

func (deafClient) DialHook(next redis.DialHook) redis.DialHook { return next }

func (d deafClient) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cmd.Name() == "blpop" {
			return d.blpop()
		}
		return d.link.Client.Process(ctx, cmd)
	}
}

func (d deafClient) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		pipe := d.link.Client.Pipeline()
		for _, cmd := range cmds {
			_ = pipe.Process(ctx, cmd) // it only queues
		}
		_, err := pipe.Exec(ctx)
		return err
	}
}

func TestARecallArrivesWithoutTheBell(t *testing.T) {
	for name, blpop := range map[string]func() error{
		"BLPOP is refused":   func() error { return errors.New("ERR unknown command") },
		"every ring is lost": func() error { time.Sleep(time.Second); return redis.Nil },
	} {
		t.Run(name, func(t *testing.T) {
			onCluster(t, 0, capped(2), func(t *testing.T, c *sim.Cluster) {
				var gates [2]*fairlease.Gate
				for i := range gates {
					cfg, link := capped(2), c.Redis.Connect(sim.LAN, uint64(i))
					client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:0"}) // the hook answers; nothing is dialled
					client.AddHook(deafClient{link, blpop})
					t.Cleanup(func() { _ = client.Close(); link.Close() })
					cfg.Redis = client
					gates[i] = newGate(t, cfg)
				}
				time.Sleep(3 * time.Second)

				keepIdle(t, gates[0], query(acme), 2) // left alone, they would go back after 0.2 s or more
				start := time.Now()
				acquire(t, gates[1], query(acme))
				between(t, "time taken", time.Since(start), shortRecall, 150*time.Millisecond+shortRecall)
				neverDegraded(t, gates[:]...)
			})
		})
	}
}

func TestASilentKeeper(t *testing.T) {
	cfg := capped(1)
	cfg.OnRedisFailure = fairlease.FailClosed
	virtual(t, "is waited for", func(t *testing.T) {
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		keepIdle(t, c.Gates[0], query(acme), 1)
		c.Links[0].Set(sim.Holding)
		time.AfterFunc(400*time.Millisecond, func() { c.Links[0].Set(sim.Healthy) })
		acquire(t, c.Gates[1], query(acme))
		c.RequireHealthy()
	})
	virtual(t, "is waited for through a short outage", func(t *testing.T) {
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		keepIdle(t, c.Gates[0], query(acme), 1)
		c.Links[0].Set(sim.Refusing)
		time.AfterFunc(400*time.Millisecond, func() { c.Links[0].Set(sim.Healthy) })
		acquire(t, c.Gates[1], query(acme))
	})
	virtual(t, "may be using its slot, until it counts as dead", func(t *testing.T) {
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		keepIdle(t, c.Gates[0], query(acme), 1)
		c.Links[0].Set(sim.Hanging)
		for _, want := range []time.Duration{time.Second, 0} {
			start := time.Now()
			equal(t, "refusal", refusalOf(c.Gates[1].Acquire(t.Context(), query(acme))), "capacity_exceeded query")
			between(t, "time taken", time.Since(start), want-shortRecall, want+60*time.Millisecond)
		}
		time.Sleep(6 * time.Second)
		equal(t, "free", countFree(c.Gates[1], query(acme)), 1)
	})
}

func TestRedisFailsDuringARecall(t *testing.T) {
	for name, fail := range map[string]func(*sim.Cluster){
		"a restart": func(c *sim.Cluster) { c.Redis.Wipe() },
		"an outage": func(c *sim.Cluster) {
			c.Set(sim.Refusing)
			time.Sleep(2 * time.Second)
			c.Set(sim.Healthy)
		},
		"an outage and a restart": func(c *sim.Cluster) {
			c.Set(sim.Hanging)
			time.Sleep(2 * time.Second)
			c.Redis.Wipe()
			c.Set(sim.Healthy)
		},
	} {
		for after := time.Duration(0); after < 4*time.Millisecond; after += 500 * time.Microsecond {
			virtual(t, name+" after "+after.String(), func(t *testing.T) {
				c := sim.NewCluster(t, 2, capped(3), sim.LAN, 1)
				keepIdle(t, c.Gates[0], query(acme), 3)
				running := acquire(t, c.Gates[0], query(acme))
				asked := make(chan string, 1)
				go func() { asked <- refusalOf(c.Gates[1].Acquire(t.Context(), query(acme))) }()
				time.Sleep(after)
				fail(c)
				time.Sleep(2 * time.Second)
				equal(t, "refusal", <-asked, "<nil>")
				equal(t, "free beside the two in use", countFree(c.Gates[1], query(acme)), 1)
				equal(t, "release", running.Release(), nil)
				equal(t, "free beside the one in use", countFree(c.Gates[1], query(acme)), 2)
			})
		}
	}
}

func TestSlotsThatRedisHasLostAreNotReused(t *testing.T) {
	for name, lose := range map[string]func(*sim.Redis) (now func()){
		"a failover": (*sim.Redis).Lag,
		"a restart":  func(r *sim.Redis) func() { return r.Wipe },
	} {
		t.Run(name, func(t *testing.T) {
			onCluster(t, 2, capped(2), func(t *testing.T, c *sim.Cluster) {
				loseNow := lose(c.Redis)
				keepIdle(t, c.Gates[0], query(acme), 2)
				loseNow()
				take(t, c.Gates[1], query(acme), 2)
				for range 11 { // until the keeper's next call, with its slots in use
					countFree(c.Gates[0], query(acme))
					time.Sleep(10 * time.Millisecond)
				}
				equal(t, "free", countFree(c.Gates[0], query(acme)), 0)
			})
		})
	}
}

func TestWorkFromAnOutageEndsReuseOverTheCap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, capped(2), sim.LAN, 1)
		c.Links[1].Set(sim.Refusing)
		take(t, c.Gates[1], query(acme), 2)
		keepIdle(t, c.Gates[0], query(acme), 1)
		c.Links[1].Set(sim.Healthy)
		for range 100 {
			permit, _ := c.Gates[0].Acquire(t.Context(), query(acme))
			time.Sleep(10 * time.Millisecond)
			_ = permit.Release()
		}
		equal(t, "free", countFree(c.Gates[0], query(acme)), 0)
	})
}

// A waiter that has passed its tenant's cap meets a guard only then.
func TestAnIdleSlotDoesNotTimeOutAWaiterAtAGuard(t *testing.T) {
	cfg := fairlease.Config{Defaults: policy.Policy{Concurrency: caps{"query": {Requests: 1}}}}
	cfg.Capacity = policy.Capacity{Units: 10, AcquireTimeout: time.Millisecond}
	onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
		running := acquire(t, c.Gates[1], query("other"))
		asked := make(chan string, 1)
		go func() {
			asked <- refusalOf(c.Gates[1].Acquire(t.Context(), fairlease.Request{Tenant: "other", Surface: "query", Units: 10, MaxWait: time.Hour}))
		}()
		time.Sleep(time.Second)
		keepIdle(t, c.Gates[0], query(acme), 1)
		equal(t, "release", running.Release(), nil)
		equal(t, "refusal", <-asked, "<nil>")
	})
}
