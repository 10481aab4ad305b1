package redis

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/go-redis/redis_rate/v10"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// BenchmarkScripts reports Redis's own time in a script, without the network,
// beside that of redis_rate's.
func BenchmarkScripts(b *testing.B) {
	const pipelined = 100
	measure := func(name string, each int, trip func(b *testing.B, c *client, i int) error) {
		b.Run(name, func(b *testing.B) {
			c := connect(b, testenv.Redis(b).Addr)
			for i := 0; b.Loop(); i++ {
				if err := trip(b, c, i); err != nil {
					b.Fatal(err)
				}
			}
			stats := regexp.MustCompile(`cmdstat_evalsha:calls=\d+,usec=(\d+)`).FindStringSubmatch(c.rdb.Info(b.Context(), "commandstats").Val())
			micros, _ := strconv.ParseFloat(stats[1], 64)
			b.ReportMetric(micros/float64(b.N*each), "redis-µs/key")
		})
	}

	for _, nodes := range []int{4, 1000} {
		measure(fmt.Sprintf("lease/%d nodes", nodes), pipelined, func(b *testing.B, c *client, i int) error {
			calls := make([]call, pipelined)
			for j := range calls {
				seq := c.NextSeq()
				calls[j] = c.leaseCall("pool", wire.Report{Limit: local.Limit{Rate: 1000, Burst: 10000}, Seq: seq, Since: seq, Spent: 1, Demand: 512.25})
				calls[j].args[0] = fmt.Sprintf("%016d", (i*pipelined+j)%nodes)
			}
			_, err := c.pipeline(b.Context(), calls)
			return err
		})
	}
	measure("first request", 1, func(b *testing.B, c *client, i int) error {
		seq := c.NextSeq()
		report := wire.Report{Tenant: strconv.Itoa(i), Limit: local.Limit{Rate: local.Per(10, time.Minute), Burst: 10}, Seq: seq, Since: seq, Want: 1, First: true}
		return c.Sync(b.Context(), []wire.Report{report})[0].Err
	})
	for _, tenants := range []int{1, 10} {
		measure(fmt.Sprintf("totals/%d tenants", tenants), tenants, func(b *testing.B, c *client, _ int) error {
			batch := wire.Batch{Seq: c.NextSeq(), Tenants: map[string][]wire.Increment{}}
			for t := range tenants {
				batch.Tenants[fmt.Sprint("tenant-", t)] = []wire.Increment{{Counter: counted, N: 1}, {Counter: wire.Counter{Meter: "calls", Name: "admitted_calls"}, N: 1}}
			}
			return c.Add(b.Context(), []wire.Batch{batch})[0]
		})
	}
	measure("redis_rate", 1, func(b *testing.B, c *client, i int) error {
		_, err := redis_rate.NewLimiter(c.rdb).Allow(b.Context(), strconv.Itoa(i), redis_rate.PerMinute(10))
		return err
	})
}
