// Package compare measures fairlease beside its peers.
package compare

import (
	"errors"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// Nodes is the size of the deployment, except where the cost of a decision is measured.
const Nodes = 4

// Options sizes a run.
type Options struct {
	CostWindow  time.Duration `default:"750ms" help:"Time for one cost figure. Leased rates take three times as long, to include their syncs."`
	AccuracyRun time.Duration `default:"7s" help:"Time for which each contender takes the loads."`
	OutagePhase time.Duration `default:"3s" help:"Time before, in and after an outage."`
}

// Validate refuses spans too short to measure anything.
func (o Options) Validate() error {
	if o.CostWindow < 10*time.Millisecond || o.AccuracyRun < time.Second || o.OutagePhase < time.Second {
		return errors.New("--cost-window must be at least 10ms, and --accuracy-run and --outage-phase at least 1s")
	}
	return nil
}

// Result is one run.
type Result struct {
	Options  Options
	Costs    []Cost
	Accuracy []Accuracy
	Outages  []Outage
}

// Run measures everything. It goes on after a failure, and returns all errors.
func Run(server *rig.Redis, o Options) (Result, error) {
	costs, costErr := CostPlan{
		Contenders: []contender.Contender{
			contender.Leased, contender.Alone, contender.Exact,
			contender.TimeRate, contender.Static, contender.RedisRate, contender.Gubernator,
		},
		Keys: []int{1, 10_000}, Cores: []int{1, 2}, Rounds: 1, Window: o.CostWindow,
	}.Measure(server)
	accuracy, accuracyErr := measureAccuracy(server, o.AccuracyRun)
	outages, outageErr := measureOutages(server, o.OutagePhase)
	return Result{o, costs, accuracy, outages}, errors.Join(costErr, accuracyErr, outageErr)
}
