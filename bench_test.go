package fairlease_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

// BenchmarkAdmit decides for 1,024 tenants by name, in turn, accounting included, beside
// a sync.Map of x/time/rate limiters.
func BenchmarkAdmit(b *testing.B) {
	var tenants [1024]string
	for i := range tenants {
		tenants[i] = fmt.Sprint("tenant-", i)
	}
	run := func(b *testing.B, want bool, admit func(tenant string) bool) {
		for range 3 { // makes the keys, takes the leases, and drains a tiny burst
			for _, tenant := range tenants {
				admit(tenant)
			}
			time.Sleep(100 * time.Millisecond)
		}
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			if admit(tenants[i%len(tenants)]) != want {
				b.Fatal("wrong verdict")
			}
		}
	}

	for _, c := range []struct {
		name    string
		allowed bool
		rate    policy.Rate
	}{
		{"admit", true, policy.Rate{Limit: 1e6, Per: time.Second, Burst: 1e7}},
		{"refuse", false, policy.Rate{Limit: 1, Per: time.Hour, Burst: 1}},
	} {
		onGate := func(b *testing.B, cfg fairlease.Config) {
			gate := newGate(b, cfg)
			run(b, c.allowed, func(tenant string) bool { return gate.Admit(tenant, calls, 1).Allowed })
			equal(b, "failed calls", sim.Metric(b, gate, "fairlease_sync_errors_total"), 0)
		}
		b.Run(c.name+"/alone", func(b *testing.B) { onGate(b, limited(c.rate)) })
		b.Run(c.name+"/leased", func(b *testing.B) {
			cfg := limited(c.rate)
			cfg.Redis = testenv.Redis(b).Client()
			onGate(b, cfg)
		})
		b.Run(c.name+"/x-time-rate", func(b *testing.B) {
			var limiters sync.Map
			run(b, c.allowed, func(tenant string) bool {
				limiter, ok := limiters.Load(tenant)
				if !ok {
					fresh := rate.NewLimiter(rate.Limit(float64(c.rate.Limit)/c.rate.Per.Seconds()), int(c.rate.Burst))
					limiter, _ = limiters.LoadOrStore(tenant, fresh)
				}
				return limiter.(*rate.Limiter).Allow()
			})
		})
	}
}
