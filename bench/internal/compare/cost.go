package compare

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// Case is a way to call a limiter.
type Case struct {
	Keys, Cores int
	Refusing    bool
}

// Cost is what a contender's decisions cost on one node: the medians of its rounds.
type Cost struct {
	Contender string
	Case
	Timing
	// Rounds is in the order of measurement.
	Rounds []Timing
}

// Timing holds figures for one decision.
type Timing struct {
	// Nanos is wall time over the decisions of all callers. CPUNanos is the whole
	// process's CPU time, which leaves out waiting for Redis or for a core.
	Nanos, CPUNanos, RedisNanos float64
	Allocations                 float64
	Callers                     float64
}

// Range returns the least and the most wall time of the rounds.
func (c Cost) Range() (least, most float64) {
	if len(c.Rounds) == 0 {
		return c.Nanos, c.Nanos
	}
	nanos := column(c.Rounds, func(t Timing) float64 { return t.Nanos })
	return slices.Min(nanos), slices.Max(nanos)
}

// CostPlan says which decisions to time. Each case is measured admitting and refusing.
type CostPlan struct {
	Contenders  []contender.Contender
	Keys, Cores []int
	Rounds      int
	Window      time.Duration
}

// Measure times every case. It goes on after a failure, and returns all errors.
func (p CostPlan) Measure(server *rig.Redis) (costs []Cost, errs error) {
	for _, refusing := range []bool{false, true} {
		for _, keys := range p.Keys {
			for _, cores := range p.Cores {
				some, err := p.measureCase(server, Case{keys, cores, refusing})
				costs, errs = append(costs, some...), errors.Join(errs, err)
			}
		}
	}
	return costs, errs
}

// measureCase lets the contenders take turns, so that a drift in the machine touches them all.
func (p CostPlan) measureCase(server *rig.Redis, cs Case) (costs []Cost, errs error) {
	log.Printf("cost: %+v", cs)
	rounds := make([][]Timing, len(p.Contenders))
	for range p.Rounds {
		order := rig.RandomOrder(cs.Keys)
		for i, c := range p.Contenders {
			timing, err := timeRound(server, c, cs, order, p.Window)
			if err != nil {
				errs = errors.Join(errs, fmt.Errorf("cost of %s, %+v: %w", c.Name, cs, err))
				continue
			}
			rounds[i] = append(rounds[i], timing)
		}
	}
	for i, c := range p.Contenders {
		if len(rounds[i]) > 0 {
			costs = append(costs, Cost{c.Name, cs, medians(rounds[i]), rounds[i]})
		}
	}
	return costs, errs
}

func medians(rounds []Timing) Timing {
	median := func(of func(Timing) float64) float64 { return judge.Median(column(rounds, of)) }
	return Timing{
		Nanos:       median(func(t Timing) float64 { return t.Nanos }),
		CPUNanos:    median(func(t Timing) float64 { return t.CPUNanos }),
		RedisNanos:  median(func(t Timing) float64 { return t.RedisNanos }),
		Allocations: median(func(t Timing) float64 { return t.Allocations }),
		Callers:     median(func(t Timing) float64 { return t.Callers }),
	}
}

func column(rounds []Timing, of func(Timing) float64) (values []float64) {
	for _, t := range rounds {
		values = append(values, of(t))
	}
	return values
}
