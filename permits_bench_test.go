package fairlease_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// BenchmarkPermits takes and releases the permits of busy tenants under a cap, on a
// real Redis. "waited" is the share of the permits that were asked of Redis.
func BenchmarkPermits(b *testing.B) {
	for _, c := range []struct{ nodes, tenants, callers int }{{1, 1, 1}, {1, 1, 16}, {1, 1, 256}, {1, 16, 16}, {4, 1, 16}} {
		b.Run(fmt.Sprintf("nodes=%d/tenants=%d/callers=%d", c.nodes, c.tenants, c.callers), func(b *testing.B) {
			server, asked := testenv.Redis(b), new(claimCounter)
			gates := make([]*fairlease.Gate, c.nodes)
			for i := range gates {
				cfg, client := capped(300), server.Client()
				client.AddHook(asked)
				cfg.Redis, cfg.RedisTimeout = client, 10*time.Second
				gates[i] = newGate(b, cfg)
			}
			time.Sleep(100 * time.Millisecond) // for the first heartbeat

			var callers sync.WaitGroup
			var begun atomic.Int64
			b.ReportAllocs()
			b.ResetTimer()
			for i := range c.callers {
				gate, req := gates[i%c.nodes], query(fmt.Sprint("tenant-", i%c.tenants))
				callers.Go(func() {
					for begun.Add(1) <= int64(b.N) {
						permit, err := gate.Acquire(context.Background(), req)
						if err != nil {
							b.Error(err)
							return
						}
						_ = permit.Release()
					}
				})
			}
			callers.Wait()
			b.StopTimer()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "permits/s")
			b.ReportMetric(100*float64(asked.claims.Load())/float64(b.N), "%waited")
			for _, gate := range gates {
				equal(b, "failed calls", sim.Metric(b, gate, "fairlease_sync_errors_total"), 0)
			}
		})
	}
}

// claimCounter is a hook that counts the claims for which a client asks Redis.
type claimCounter struct{ claims atomic.Int64 }

func (*claimCounter) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (*claimCounter) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (c *claimCounter) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			for _, arg := range cmd.Args() {
				if text, ok := arg.(string); ok && cmd.Name() == "evalsha" {
					c.claims.Add(int64(strings.Count(text, `"op":"acquire"`)))
				}
			}
		}
		return next(ctx, cmds)
	}
}
