package redis

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/go-redis/redis_rate/v10"
	goredis "github.com/redis/go-redis/v9"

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
		entries := make([]wire.Entry, tenants)
		for t := range entries {
			entries[t] = wire.Entry{Tenant: fmt.Sprint("tenant-", t), Meter: "calls", Counts: wire.Counts{1, 1}}
		}
		for form, logged := range map[string]bool{"totals": false, "logged totals": true} {
			measure(fmt.Sprintf("%s/%d tenants", form, tenants), tenants, func(b *testing.B, c *client, _ int) error {
				return c.Add(b.Context(), []wire.Batch{batchOf(c.NextSeq(), logged, entries...)})[0]
			})
		}
	}
	measure("redis_rate", 1, func(b *testing.B, c *client, i int) error {
		_, err := redis_rate.NewLimiter(c.rdb).Allow(b.Context(), strconv.Itoa(i), redis_rate.PerMinute(10))
		return err
	})
}

// BenchmarkCompaction reports the CPU time of Redis for each second of a deployment
// whose logs all hold so many tenants, and 20 batches of 200 entries at most.
func BenchmarkCompaction(b *testing.B) {
	for _, tenants := range []int{10, 100, loggedPerPartition} {
		b.Run(fmt.Sprint(tenants, " tenants a partition"), func(b *testing.B) {
			c := connect(b, testenv.Redis(b).Addr)
			cpu := func() (seconds float64) {
				info := c.rdb.(*goredis.Client).InfoMap(b.Context(), "cpu")
				for _, name := range []string{"used_cpu_sys", "used_cpu_user"} {
					used, _ := strconv.ParseFloat(info.Item("CPU", name), 64)
					seconds += used
				}
				return seconds
			}
			entries, partitions := make([]wire.Entry, tenants), make([]wire.Partition, compactionsPerAdd)
			for i := range entries {
				entries[i] = admitted(fmt.Sprint("tenant-", 1_000_000+i), 50, 10*time.Minute)
			}
			for p := range wire.Partition(compactionsPerAdd) {
				partitions[p] = p
				for i := range 21 {
					batch := batchOf(c.NextSeq(), true, entries...)
					if i > 0 { // these are recent, and so stay for the next run
						batch = batchOf(c.NextSeq(), true, entries[:min(tenants, 200)]...)
						batch.Epoch = batch.Epoch.Add(10 * time.Minute)
					}
					batch.Partition = p
					c.Add(b.Context(), []wire.Batch{batch})
				}
			}
			before := cpu()
			for b.Loop() {
				c.compact(b.Context(), partitions)
			}
			each := (cpu() - before) / float64(b.N*compactionsPerAdd)
			b.ReportMetric(1000*each*wire.Partitions/compactAfter.Seconds(), "redis-ms/s")
		})
	}
}
