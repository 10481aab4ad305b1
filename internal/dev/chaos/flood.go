package chaos

import (
	"fmt"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/limiter/local"
)

// shareError is how far a node's share of an evenly spread flood may be from 1/N.
// A node keeps the share of its last lease, which follows the traffic of the moment.
const shareError = 0.1

// floodUnits is what a group did with a flood, and what it should have done.
type floodUnits struct{ offered, admitted, least, most float64 }

// flood compares a group with one exact bucket that is offered the same calls.
//
// This is much tighter than the bound, which a short phase could hide in. A tenant
// that floods without a pause has spent its burst, and its nodes need no advance.
// What remains of the slack is the time between reports, and a last call on each node.
func (v view) flood(g group) (u floodUnits) {
	limit, unevenness := v.limit(), 0.0
	level := v.centralLevel(g.From)
	if g.alone && v.OnFailure == fairlease.FailToShare {
		limit = local.Limit{Rate: limit.Rate / local.Rate(v.Nodes), Burst: limit.Burst / float64(v.Nodes)}
		level, unevenness = level/float64(v.Nodes), shareError
	}
	exact := local.NewBucket(limit, level, g.From)
	cost, ideal := float64(v.Cost), 0.0
	for _, c := range v.Calls {
		if !g.decided(c) || !rated(c) {
			continue
		}
		u.offered += cost
		if c.Answer == Allowed {
			u.admitted += cost
		}
		if exact.Take(c.To, cost) {
			ideal += cost
		}
	}
	margin := limit.Rate.Over(reportPeriod+v.delay) + float64(len(g.nodes))*cost + unevenness*ideal
	u.least, u.most = ideal-margin, ideal+margin
	return u
}

func (v view) limit() local.Limit { return local.Limit{Rate: local.Rate(v.Rate), Burst: v.Burst} }

// rated reports whether the call is known to have been held to a rate.
func rated(c Call) bool { return c.Answer == Allowed || c.Answer == rateLimited }

// centralLevel is what one exact bucket would hold after all calls until a time.
func (v view) centralLevel(at time.Duration) float64 {
	central := local.NewBucket(v.limit(), v.Burst, 0)
	for _, c := range v.Calls {
		if c.To < at && rated(c) {
			central.Take(c.To, float64(v.Cost))
		}
	}
	return central.Level(at)
}

func (v view) floodCeiling(g group) error {
	if u := v.flood(g); u.admitted > u.most {
		return fmt.Errorf("%.0f units, over %.0f", u.admitted, u.most)
	}
	return nil
}

func (v view) floodFloor(g group) error {
	if u := v.flood(g); u.admitted < u.least {
		return fmt.Errorf("%.0f units, under %.0f", u.admitted, u.least)
	}
	return nil
}

// floodLoad checks that admitting every call would have broken the ceiling.
func (v view) floodLoad(g group) error {
	if u := v.flood(g); u.offered <= u.most {
		return fmt.Errorf("only %.0f units were offered, so the ceiling of %.0f was not tested", u.offered, u.most)
	}
	return nil
}
