package compare

import (
	"errors"
	"fmt"
	"log"
	"math"
	"sync"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// AccuracyLimit is each tenant's rate a second, and its burst.
const AccuracyLimit = 400

// Accuracy is how a contender fared under all loads at once, one tenant for each.
type Accuracy struct {
	Contender string
	Loads     []Load
	// ProcessCores covers all nodes, and the load generator.
	RedisCores, ScriptsPerSecond, ProcessCores float64
}

// Load is one tenant's traffic, at Factor times its limit.
type Load struct {
	Shape  string
	Factor float64
	judge.Accuracy
}

// UnderLimit reports whether the tenant means to stay within its limit, and so should lose nothing.
func (l Load) UnderLimit() bool { return l.Factor < 1 }

func measureAccuracy(server *rig.Redis, span time.Duration) (all []Accuracy, errs error) {
	for _, c := range []contender.Contender{
		contender.Leased, contender.Exact, contender.TimeRate, contender.Static,
		contender.RedisRate, contender.Gubernator, contender.GubernatorEager,
	} {
		log.Printf("accuracy: %s", c.Name)
		a, err := takeLoads(server, c, span)
		if err != nil {
			errs = errors.Join(errs, fmt.Errorf("accuracy of %s: %w", c.Name, err))
			continue
		}
		all = append(all, a)
	}
	return all, errs
}

func takeLoads(server *rig.Redis, c contender.Contender, span time.Duration) (Accuracy, error) {
	if err := server.Flush(); err != nil {
		return Accuracy{}, err
	}
	limit := contender.Limit{Units: AccuracyLimit, Per: time.Second}
	cluster, err := c.Start(contender.Setup{Nodes: Nodes, Limit: limit, Redis: server.Endpoint})
	if err != nil {
		return Accuracy{}, err
	}
	defer cluster.Close()
	// Another tenant opens the connections, so that only the buckets start cold.
	offer(cluster, "warm-up", time.Now(), even.arrivals(AccuracyLimit, 300*time.Millisecond))

	shapes, factors := []shape{even, skewed, moving, polled}, []float64{0.9, 2}
	loads := make([]Load, len(shapes)*len(factors))
	cpu := rig.ProcessCPU()
	redis, err := server.During(func() {
		var wg sync.WaitGroup
		for i := range loads {
			wg.Go(func() {
				s, factor := shapes[i%len(shapes)], factors[i/len(shapes)]
				arrivals := s.arrivals(factor*AccuracyLimit, span)
				calls := offer(cluster, rig.Tenant(i), time.Now(), arrivals)
				loads[i] = Load{s.name, factor, judge.Against(AccuracyLimit, AccuracyLimit, calls, 0, math.MaxInt64)}
			})
		}
		wg.Wait()
	})
	for _, load := range loads {
		if load.Failed > 0 {
			err = errors.Join(err, fmt.Errorf("%d calls of the %s load failed", load.Failed, load.Shape))
		}
	}
	cores := (rig.ProcessCPU() - cpu).Seconds() / redis.Wall.Seconds()
	return Accuracy{c.Name, loads, redis.Cores(), redis.ScriptsPerSecond(), cores}, errors.Join(err, cluster.Healthy())
}
