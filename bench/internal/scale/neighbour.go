package scale

import (
	"errors"
	"log"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	// noise is how many times a modest tenant's volume its neighbour sends.
	noise = 50
	// modestEvery makes 4,000 calls a second, against a limit of neighbourLimit.
	modestEvery    = 250 * time.Microsecond
	neighbourLimit = 5000
	// neighbourRounds alternate, so that a drift in the machine touches both sides.
	neighbourRounds = 4
)

// Neighbour is a modest tenant's Admit latency, with one reading of the clock.
type Neighbour struct {
	WithRedis     bool
	Alone, Beside judge.Latency
	// Volume is the neighbour's calls over the modest tenant's, and Refused the
	// part of them that was refused. ModestRefused counts calls.
	Volume, Refused float64
	ModestRefused   int
	// ModestPerSecond is the rate that the modest tenant reached beside its neighbour.
	ModestPerSecond float64
}

// Neighbours measures on a gate without Redis, and on one with it.
func Neighbours(server *rig.Redis, o Options) (all []Neighbour, errs error) {
	for _, at := range []rig.Endpoint{{}, server.Endpoint} {
		log.Printf("neighbour: Redis %t", at.Addr != "")
		n, err := besideNeighbour(at, o.Window/(2*neighbourRounds))
		all, errs = append(all, n), errors.Join(errs, err)
	}
	return all, errs
}

func besideNeighbour(at rig.Endpoint, round time.Duration) (Neighbour, error) {
	g, err := rig.NewGate(at, fairlease.Config{Defaults: rig.OneRate(policy.Rate{Limit: neighbourLimit, Burst: neighbourLimit})})
	if err != nil {
		return Neighbour{}, err
	}
	defer g.Discard()

	n := Neighbour{WithRedis: at.Addr != ""}
	var took [2][]time.Duration
	var calls, refused float64
	for r := range 2 * neighbourRounds {
		side := r % 2
		var wg sync.WaitGroup
		wg.Go(func() {
			// It spins in the quiet rounds too, so that only its calls differ.
			rig.Pace(modestEvery/noise, round, func(int, time.Time) {
				if side == 0 {
					return
				}
				if calls++; !g.Admit("noisy", rig.Meter, 1).Allowed {
					refused++
				}
			})
		})
		rig.Pace(modestEvery, round, func(int, time.Time) {
			start := time.Now()
			d := g.Admit("modest", rig.Meter, 1)
			elapsed := time.Since(start)
			took[side] = append(took[side], elapsed)
			if !d.Allowed {
				n.ModestRefused++
			}
		})
		wg.Wait()
	}
	n.Alone, n.Beside = judge.Summarise(took[0]), judge.Summarise(took[1])
	n.Volume, n.Refused = calls/float64(max(n.Beside.Samples, 1)), refused/max(calls, 1)
	n.ModestPerSecond = float64(n.Beside.Samples) / (neighbourRounds * round).Seconds()
	return n, g.Healthy()
}
