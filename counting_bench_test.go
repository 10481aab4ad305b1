//go:build unix

package fairlease_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// Run these benchmarks with -benchtime 1x.

func countingGate(b *testing.B, server *testenv.RedisServer) *fairlease.Gate {
	cfg := onlyCounted()
	cfg.MaxKeys, cfg.RedisTimeout = 2_000_000, 10*time.Second
	if server != nil {
		cfg.Redis = server.Client()
	}
	return newGate(b, cfg)
}

func processCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // its arguments are valid
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func redisCPU(b *testing.B, rdb *redis.Client) (seconds float64) {
	info := rdb.InfoMap(b.Context(), "cpu")
	for _, name := range []string{"used_cpu_sys", "used_cpu_user"} {
		used, _ := strconv.ParseFloat(info.Item("CPU", name), 64)
		seconds += used
	}
	return seconds
}

func BenchmarkCloseWithAMillionKeys(b *testing.B) {
	const keys = 1_000_000
	for _, name := range []string{"alone", "redis"} {
		b.Run(name, func(b *testing.B) {
			var server *testenv.RedisServer
			if name != "alone" {
				server = testenv.Redis(b)
			}
			gate := countingGate(b, server)
			for i := range keys {
				gate.Admit("tenant-"+strconv.Itoa(i), calls, 1)
			}
			runtime.GC()
			start, cpu := time.Now(), processCPU()
			equal(b, "Close", gate.Close(), nil)
			b.ReportMetric(time.Since(start).Seconds(), "s/close")
			b.ReportMetric((processCPU() - cpu).Seconds(), "cpu-s/close")

			if server != nil {
				b.ReportMetric(redisCPU(b, server.Client()), "redis-cpu-s")
				gate = countingGate(b, server)
			}
			for i := keys - 1; i >= 0 && server != nil; i -= 997 {
				equal(b, "counted", gate.Usage(b.Context(), "tenant-"+strconv.Itoa(i)).Meters[calls].AdmittedUnits, 1)
			}
		})
	}
}

// The gate's work is measured while the caller sleeps between its passes over the tenants.
func BenchmarkBackgroundCounting(b *testing.B) {
	const tenants, warmUp, passes = 100_000, 2, 5
	for name, units := range map[string]int64{"admitted": 1, "refused": overCap} {
		b.Run(name, func(b *testing.B) {
			gate, ids := countingGate(b, testenv.Redis(b)), names("tenant-", tenants)
			var cpu time.Duration
			for pass := range warmUp + passes {
				for _, id := range ids {
					for range 4 {
						gate.Admit(id, calls, units)
					}
				}
				runtime.GC()
				before := processCPU()
				time.Sleep(time.Second)
				if pass >= warmUp {
					cpu += processCPU() - before
				}
			}
			b.ReportMetric(100*cpu.Seconds()/passes, "%core")
		})
	}
}

func BenchmarkRedisCPUForTotals(b *testing.B) {
	const nodes, step, warmUp, window = 4, 20 * time.Millisecond, 4 * time.Second, 8 * time.Second
	for _, c := range []struct{ tenants, perSecond int }{{0, 0}, {100, 4000}, {10_000, 4000}, {100_000, 400_000}, {1 << 60, 4000}} {
		b.Run(fmt.Sprintf("tenants=%.0g,rate=%d", float64(c.tenants), c.perSecond), func(b *testing.B) {
			server := testenv.Redis(b)
			var gates [nodes]*fairlease.Gate
			for i := range gates {
				gates[i] = countingGate(b, server)
			}
			offer := func(length time.Duration) {
				for start, at := time.Now(), step; at <= length; at += step {
					for range c.perSecond / int(time.Second/step) {
						gates[rand.IntN(nodes)].Admit("tenant-"+strconv.Itoa(rand.IntN(c.tenants)), calls, 1)
					}
					time.Sleep(at - time.Since(start))
				}
			}
			offer(warmUp)
			admin := server.Client()
			start, cpu := time.Now(), redisCPU(b, admin)
			offer(window)
			b.ReportMetric(1000*(redisCPU(b, admin)-cpu)/time.Since(start).Seconds(), "redis-ms/s")
		})
	}
}
