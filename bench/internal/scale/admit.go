package scale

import (
	"github.com/fairlease/fairlease/bench/internal/compare"
	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// Admits times decisions over many tenants, with Redis and without, beside x/time/rate.
func Admits(server *rig.Redis, o Options) ([]compare.Cost, error) {
	return compare.CostPlan{
		Contenders: []contender.Contender{contender.Leased, contender.TimeRate, contender.Alone},
		Keys:       o.Keys, Cores: o.Cores, Rounds: o.Rounds, Window: o.RoundWindow,
	}.Measure(server)
}
