// Package soak churns tenants through several gates, and checks that the process
// stops growing.
package soak

import (
	"context"
	"errors"
	"fmt"
	"log"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	nodes = 3
	// remembered is how many tenants a gate's books keep, for an hour. Until each
	// gate has seen so many, its heap grows by design.
	remembered = 100_000
	// samples is the number taken in a run, half of them in the warm-up.
	samples = 80
	// tick is long, so that a gate's syncs share their trips.
	tick = 250 * time.Millisecond
	// One in so many tenants also spends a budget and takes a permit.
	fullUseEvery = 20

	// The heap swings a little with sweeps, and goroutines with syncs in flight.
	heapFraction, heapSlack = 0.03, 1 << 20
	goroutineSlack          = 5
)

// Options sizes a run.
type Options struct {
	Duration time.Duration `default:"20m" help:"Length of the run. Its first half is the warm-up."`
	Churn    int           `default:"200" help:"New tenants a second. The warm-up must see over 100,000."`
}

// Validate refuses a run that measures nothing.
func (o Options) Validate() error {
	if o.Duration < 10*time.Second || o.Churn < 1 || o.Churn > 10_000 {
		return errors.New("--duration must be at least 10s, and --churn from 1 to 10,000")
	}
	return nil
}

// Sample is one look at the process and at Redis. CPU times are totals so far.
type Sample struct {
	At, ProcessCPU, RedisCPU    time.Duration
	Heap, RedisKeys, RedisBytes int64
	Goroutines, TrackedKeys     int
}

// Result is one run.
type Result struct {
	WarmUp  time.Duration
	Samples []Sample
	// Churn is the new tenants a second that the slowest gate was really shown.
	Churn float64
}

// Verdict returns an error unless heap and goroutines are flat after the warm-up.
// Redis is not judged: it keeps a tenant's usage for an hour and its budget for
// the period.
func (r Result) Verdict() (err error) {
	var heap, goroutines []float64
	for _, s := range r.Samples {
		if s.At >= r.WarmUp {
			heap, goroutines = append(heap, float64(s.Heap)), append(goroutines, float64(s.Goroutines))
		}
	}
	if grew := judge.Flat(heap, heapFraction, heapSlack); grew != nil {
		err = fmt.Errorf("heap bytes: %w", grew)
	}
	if grew := judge.Flat(goroutines, 0, goroutineSlack); grew != nil {
		err = errors.Join(err, fmt.Errorf("goroutines: %w", grew))
	}
	return err
}

// Run soaks, and fails if a gate degrades, refuses wrongly or keeps growing.
func Run(server *rig.Redis, o Options) (Result, error) {
	r := Result{WarmUp: o.Duration / 2}
	if seen := o.Churn * int(r.WarmUp.Seconds()); seen <= remembered {
		log.Printf("soak: the warm-up sees %d tenants and the books hold %d, so expect the heap to grow", seen, remembered)
	}
	gates, err := rig.NewGates(nodes, server.Endpoint, fairlease.Config{
		Defaults: policy.Policy{
			Rates:       map[string]policy.Rate{rig.Meter: {Limit: 100}},
			Budgets:     map[string]policy.Budget{"tokens": {Limit: 1e6, Period: policy.Hour}},
			Concurrency: map[string]policy.Concurrency{"query": {Requests: 10}},
		},
		Capacity: policy.Capacity{MaxInFlight: 2}, // so that some permits queue
	})
	if err != nil {
		return r, err
	}
	defer gates.Discard()

	var failure rig.FirstError
	var wg sync.WaitGroup
	shown := make([]int, len(gates))
	for i, g := range gates {
		wg.Go(func() {
			var err error
			shown[i], err = churn(g, o)
			failure.Note(err)
		})
	}
	start := time.Now()
	time.Sleep(tick / 2) // so that samples fall between the bursts of calls
	rig.Pace(o.Duration/samples, o.Duration, func(int, time.Time) {
		s, err := look(server, gates)
		failure.Note(err)
		s.At = time.Since(start)
		r.Samples = append(r.Samples, s)
		log.Printf("soak: %v, heap %.1f MiB, %d goroutines, %d tracked keys, %d Redis keys",
			s.At.Round(time.Second), float64(s.Heap)/(1<<20), s.Goroutines, s.TrackedKeys, s.RedisKeys)
	})
	wg.Wait()
	r.Churn = float64(slices.Min(shown)) / max(o.Duration, time.Since(start)).Seconds()
	return r, errors.Join(failure.Err(), gates.Healthy(), r.Verdict())
}

// churn shows a gate the same new tenants as the others, beside one that stays
// and is far over its rate. It returns how many new tenants it had time for.
func churn(g *rig.Gate, o Options) (int, error) {
	var failure rig.FirstError
	var next int
	rig.Pace(tick, o.Duration, func(i int, _ time.Time) {
		g.Admit("resident", rig.Meter, 100)
		for ; next < (i+1)*o.Churn/int(time.Second/tick); next++ {
			id := fmt.Sprintf("tenant-%09d", next)
			failure.Note(g.Admit(id, rig.Meter, 1).Err())
			if next%fullUseEvery != 0 {
				continue
			}
			permit, err := g.Acquire(context.Background(), fairlease.Request{
				Tenant: id, Surface: "query", Costs: []fairlease.Cost{{Meter: "tokens", Units: 100}}, MaxWait: time.Minute,
			})
			failure.Note(errors.Join(err, permit.Release(fairlease.Cost{Meter: "tokens", Units: 60})))
		}
	})
	return next, failure.Err()
}

func look(server *rig.Redis, gates rig.Gates) (Sample, error) {
	redis, errs := server.Stats()
	s := Sample{ProcessCPU: rig.ProcessCPU(), RedisCPU: redis.CPU, RedisKeys: redis.Keys, RedisBytes: redis.Bytes}
	for _, g := range gates {
		tracked, err := g.TrackedKeys()
		s.TrackedKeys += tracked
		errs = errors.Join(errs, err)
	}
	s.Heap, s.Goroutines = rig.LiveHeap(), runtime.NumGoroutine()
	return s, errs
}
