package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

func oneSlot() fairlease.Config {
	return withTokens(fairlease.Config{Capacity: policy.Capacity{MaxInFlight: 1}})
}

// issueLater asks for a permit with a long ttl, and delivers its id when granted.
func issueLater(t *testing.T, gate *fairlease.Gate) <-chan string {
	id := make(chan string, 1)
	go func() {
		permit, _ := control.Of(gate).Issue(t.Context(), control.Request{Tenant: acme, Surface: "query", Costs: tokens(10)}, time.Hour)
		id <- permit.ID
	}()
	time.Sleep(time.Second)
	return id
}

func TestACrashedNodesWaiterKeepsNoSlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := oneSlot()
		cfg.OnRedisFailure = fairlease.FailClosed
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		running := acquire(t, c.Gates[1], query("other"))
		issueLater(t, c.Gates[0])
		c.Links[0].Set(sim.Hanging)
		time.Sleep(2 * time.Second)
		equal(t, "release", running.Release(), nil)
		time.Sleep(7 * time.Second)
		equal(t, "free", countFree(c.Gates[1], query("other")), 1)
	})
}

func TestAWaiterServedInAnOutageIsNotServedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, oneSlot(), sim.LAN, 1)
		running := acquire(t, c.Gates[1], query("other"))
		id := issueLater(t, c.Gates[0])
		c.Links[0].Set(sim.Refusing)
		equal(t, "release in the outage", control.Of(c.Gates[0]).Release(t.Context(), <-id, tokens(3)), nil)
		c.Links[0].Set(sim.Healthy)
		time.Sleep(2 * time.Second)
		equal(t, "release", running.Release(), nil)
		equal(t, "free", countFree(c.Gates[1], query("other")), 1)
		checkSpent(t, c.Gates[0], 3)
	})
}

func TestANodeWithoutItsPolicyDoesNotDrainTheQueue(t *testing.T) {
	onCluster(t, 2, oneSlot(), func(t *testing.T, c *sim.Cluster) {
		acquire(t, c.Gates[0], query("other"))
		id := issueLater(t, c.Gates[0])
		equal(t, "SetCapacity", c.Gates[1].SetCapacity(policy.Capacity{}), nil)
		acquire(t, c.Gates[1], query("other"))
		time.Sleep(10 * time.Second)
		equal(t, "served", len(id), 0)
	})
}

func TestOneTenantsFloodDoesNotDelayAnothersPermit(t *testing.T) {
	onCluster(t, 1, capped(1), func(t *testing.T, c *sim.Cluster) {
		acquire(t, c.Gates[0], query("noisy"))
		for range 3000 {
			go func() { _, _ = c.Gates[0].Acquire(context.Background(), query("noisy")) }()
		}
		synctest.Wait()
		start := time.Now()
		acquire(t, c.Gates[0], query(acme))
		between(t, "time taken", time.Since(start), 0, 5*time.Millisecond) // the flood takes 24 trips
	})
}

func TestARaisedCapServesALongQueueInSteps(t *testing.T) {
	onCluster(t, 1, oneSlot(), func(t *testing.T, c *sim.Cluster) {
		acquire(t, c.Gates[0], query("other"))
		served := make(chan error, 600)
		for range cap(served) {
			go func() {
				_, err := c.Gates[0].Acquire(t.Context(), query(acme))
				served <- err
			}()
		}
		time.Sleep(100 * time.Millisecond)
		equal(t, "SetCapacity", c.Gates[0].SetCapacity(policy.Capacity{MaxInFlight: 1000}), nil)
		time.Sleep(20 * time.Millisecond)
		equal(t, "served", len(served), cap(served))
	})
}

func TestMadeUpReleasesDoNotCrowdOutAnothers(t *testing.T) {
	onCluster(t, 2, withTokens(fairlease.Config{}), func(t *testing.T, c *sim.Cluster) {
		var failed error
		for range 2100 {
			failed = errors.Join(failed, control.Of(c.Gates[1]).Release(t.Context(), control.NewPermitID("noisy"), nil))
		}
		equal(t, "releases", failed, nil)
		equal(t, "kept", c.Redis.Fields("fairlease:v1:{0}:slots:state", "r"), 2000)
		equal(t, "release", control.Of(c.Gates[1]).Release(t.Context(), issue(t, c.Gates[0], 50, time.Minute), tokens(7)), nil)
		checkSpent(t, c.Gates[0], 7)
	})
}

func TestAPermitIsSettledOnceWhateverRedisLoses(t *testing.T) {
	for name, lose := range map[string]func(*sim.Redis) (now func()){
		"a failover": (*sim.Redis).Lag,
		"a restart":  func(r *sim.Redis) func() { return r.Wipe },
	} {
		for _, releaser := range []int{0, 1} {
			virtual(t, fmt.Sprint(name, ", released on node ", releaser), func(t *testing.T) {
				c := sim.NewCluster(t, 3, withTokens(capped(3)), sim.LAN, 1)
				release := func(id string, units int64) {
					equal(t, "release", control.Of(c.Gates[releaser]).Release(t.Context(), id, tokens(units)), nil)
				}
				acquire(t, c.Gates[2], query("other")) // so that a third node calls, and might reap
				before, kept := issue(t, c.Gates[0], 10, 4*time.Second), issue(t, c.Gates[0], 10, time.Hour)
				loseNow := lose(c.Redis)
				time.Sleep(2 * time.Second)
				release(before, 1)
				release(issue(t, c.Gates[0], 10, 4*time.Second), 2)
				loseNow()

				time.Sleep(1500 * time.Millisecond)
				equal(t, "free", countFree(c.Gates[2], query(acme)), 2)
				time.Sleep(10 * time.Second)
				release(kept, 4)
				time.Sleep(2 * time.Second)
				var booked float64
				for _, gate := range c.Gates {
					gate.Admit(acme, "tokens", 0) // so that it has the metric
					booked += sim.Metric(t, gate, "fairlease_admitted_units_total")
				}
				equal(t, "tokens and queries booked", booked, 7+5)

				time.Sleep(11 * time.Minute)
				equal(t, "marks left", c.Redis.Fields("fairlease:v1:{0}:slots:state", "b"), 0)
				c.RequireHealthy()
			})
		}
	}
}

func TestAnAdaptiveWaitIsNoPartOfAPermit(t *testing.T) {
	cfg := withTokens(adaptiveQueries(policy.Adaptive{Ceiling: 1}))
	cfg.Defaults.Concurrency = capped(5).Defaults.Concurrency

	t.Run("granted", func(t *testing.T) {
		aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
			running := acquire(t, a, query("other"))
			time.AfterFunc(time.Minute, func() { _ = running.Release() })
			id := issue(t, a, 10, 5*time.Second)
			time.Sleep(4 * time.Second)
			equal(t, "renew", renew(t, b, id), nil)
			equal(t, "release", control.Of(b).Release(t.Context(), id, tokens(3)), nil)
			issue(t, a, 20, time.Second) // expires
			checkSpent(t, a, 23)
		})
	})
	t.Run("evicted", func(t *testing.T) {
		aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
			running := acquire(t, a, query(acme))
			id := issueLater(t, a)
			equal(t, "SetPolicy", b.SetPolicy(withTokens(capped(1)).Defaults, nil), nil)
			evicted, _ := b.Evict(t.Context(), acme)
			equal(t, "evicted", evicted, 1)
			time.Sleep(2 * time.Second)
			equal(t, "release", running.Release(), nil)
			equal(t, "id", <-id, "")
			checkSpent(t, a, 0)
		})
	})
}

func TestAPermitReleasedDuringAFailoverIsSettledOnce(t *testing.T) {
	for _, ttl := range []time.Duration{4 * time.Second, 40 * time.Second} { // ends in the outage, or after it
		for _, late := range []time.Duration{time.Second / 2, 20 * time.Second} { // the issuer has mail, or has been dropped
			for _, after := range []bool{false, true} {
				virtual(t, fmt.Sprintf("ttl %v, issuer %v late, released after it %t", ttl, late, after), func(t *testing.T) {
					c := sim.NewCluster(t, 2, withTokens(capped(1)), sim.LAN, 1)
					acquire(t, c.Gates[1], query("other"))
					id := issue(t, c.Gates[0], 10, ttl)
					release := func() { equal(t, "release", control.Of(c.Gates[1]).Release(t.Context(), id, nil), nil) }
					promote := c.Redis.Lag()
					time.Sleep(2 * time.Second)
					c.Set(sim.Refusing)
					time.Sleep(3 * time.Second)
					if !after {
						release()
					}
					promote()
					c.Links[1].Set(sim.Healthy)
					time.Sleep(time.Second)
					release()
					time.Sleep(late)
					c.Links[0].Set(sim.Healthy)
					time.Sleep(2 * time.Second)
					equal(t, "free", countFree(c.Gates[1], query(acme)), 1)
					time.Sleep(time.Minute)
					equal(t, "booked", c.Gates[1].Usage(t.Context(), acme).Meters["tokens"].AdmittedUnits, 10)
				})
			}
		}
	}
}

func TestAPermitThatRedisKnowsWithoutItsTTLIsSettledOnClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := withTokens(adaptiveQueries(policy.Adaptive{Ceiling: 1}))
		cfg.Defaults.Concurrency = capped(5).Defaults.Concurrency
		c := sim.NewCluster(t, 1, cfg, sim.LAN, 1)
		running := acquire(t, c.Gates[0], query(acme))
		id := issueLater(t, c.Gates[0])
		c.Set(sim.Refusing)
		time.Sleep(3 * time.Second)
		equal(t, "release", running.Release(), nil)
		equal(t, "granted", <-id != "", true)
		_ = c.Gates[0].Close() // in an outage
		equal(t, "booked", c.Gates[0].Usage(t.Context(), acme).Meters["tokens"].AdmittedUnits, 10)
	})
}
