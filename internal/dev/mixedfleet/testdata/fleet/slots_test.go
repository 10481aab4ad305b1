package fleet

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	released "github.com/fairlease/fairlease/internal/dev/mixedfleet/released"
	releasedpolicy "github.com/fairlease/fairlease/internal/dev/mixedfleet/released/policy"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

const slotCap = 3

// permits takes a permit from a gate of either version, without waiting in the queue.
type permits func() (release func(), ok bool)

// countFree returns how many permits are free, and leaves them so.
func (take permits) countFree() (free int) {
	for ; free <= slotCap; free++ {
		release, ok := take()
		if !ok {
			break
		}
		defer release()
	}
	return free
}

// useAll uses every slot at once, again and again for a while, and never asks for one
// too many. It reports whether the last round waited for Redis.
func (take permits) useAll(t *testing.T, length time.Duration) (waited bool) {
	t.Helper()
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		start := time.Now()
		var releases []func()
		for range slotCap {
			release, ok := take()
			if !ok {
				t.Fatal("a permit under the cap was refused")
			}
			releases = append(releases, release)
		}
		for _, release := range releases {
			release()
		}
		waited = time.Since(start) > 0
	}
	return waited
}

// withKeptSlots lets a current node keep every slot, and then runs a story in which it
// may start a node of the release.
func withKeptSlots(t *testing.T, story func(t *testing.T, c *sim.Cluster, keeper, other permits, startOld func() permits)) {
	synctest.Test(t, func(t *testing.T) {
		caps := map[string]policy.Concurrency{"query": {Requests: slotCap}}
		c := sim.NewCluster(t, 2, fairlease.Config{Defaults: policy.Policy{Concurrency: caps}}, sim.LAN, 1)
		of := func(g *fairlease.Gate) permits {
			return func() (func(), bool) {
				p, err := g.Acquire(context.Background(), fairlease.Request{Tenant: sim.Tenant, Surface: "query"})
				return func() { _ = p.Release() }, err == nil
			}
		}
		startOld := func() permits {
			link := c.Redis.Connect(sim.LAN, 7)
			g, err := released.New(released.Config{
				Redis: link.Client, Logger: slog.New(slog.DiscardHandler),
				Defaults: releasedpolicy.Policy{Concurrency: map[string]releasedpolicy.Concurrency{"query": {Requests: slotCap}}},
			})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() {
				gate{Measured: g, close: g.Close}.stop(t)
				link.Close()
			})
			return func() (func(), bool) {
				p, err := g.Acquire(context.Background(), released.Request{Tenant: sim.Tenant, Surface: "query"})
				return func() { _ = p.Release() }, err == nil
			}
		}
		if of(c.Gates[0]).useAll(t, time.Second) {
			t.Fatal("no slots are kept")
		}
		story(t, c, of(c.Gates[0]), of(c.Gates[1]), startOld)
	})
}

func wantFree(t *testing.T, take permits, want int) {
	t.Helper()
	if free := take.countFree(); free != want {
		t.Errorf("%d slots are free, want %d", free, want)
	}
}

func TestSimulatedNothingIsKeptBesideTheRelease(t *testing.T) {
	withKeptSlots(t, func(t *testing.T, c *sim.Cluster, keeper, _ permits, startOld func() permits) {
		old := startOld()
		if !keeper.useAll(t, settleTime) {
			t.Error("slots are still kept")
		}
		wantFree(t, old, slotCap)
		c.RequireHealthy()
	})
}

func TestSimulatedTheFirstCallOfTheReleaseEndsKeeping(t *testing.T) {
	withKeptSlots(t, func(t *testing.T, c *sim.Cluster, keeper, _ permits, startOld func() permits) {
		old := startOld()
		wantFree(t, old, 0) // it cannot recall, and the cap holds
		keeper.useAll(t, 120*time.Millisecond)
		wantFree(t, old, slotCap)
		c.RequireHealthy()
	})
}

func TestSimulatedTheReleaseReapsKeptSlots(t *testing.T) {
	withKeptSlots(t, func(t *testing.T, c *sim.Cluster, _, other permits, startOld func() permits) {
		c.Links[0].Set(sim.Hanging)
		old := startOld()
		time.Sleep(8 * time.Second)
		wantFree(t, old, slotCap)
		wantFree(t, other, slotCap)
		if failed := sim.Metric(t, c.Gates[1], "fairlease_sync_errors_total"); failed > 0 {
			t.Errorf("%v calls to Redis failed", failed)
		}
	})
}
