package chaos

import (
	"fmt"

	"github.com/fairlease/fairlease"
)

const (
	// The bound's terms, in seconds of the rate.
	reportSeconds, advanceSeconds = 0.25, 0.1

	// leastUse is the part of its rate that a saturated tenant must get, beside the slack.
	leastUse = 0.9
)

// slack is the bound's S, loosened by the delay as documented.
func (v view) slack() float64 {
	n := float64(v.Nodes)
	advance := max(1, min(v.Burst/(2*n), advanceSeconds*v.Rate))
	return (reportSeconds+v.delay.Seconds())*v.Rate + n*(advance+float64(v.Cost))
}

// ceiling is the most that may be admitted within s.
func (v view) ceiling(s Span) float64 {
	most := v.Burst + v.Rate*s.length().Seconds() + v.slack()
	for _, o := range v.Outages {
		if !o.overlaps(s) {
			continue
		}
		var extraBuckets int
		switch v.OnFailure {
		case fairlease.FailToDefaults:
			extraBuckets = min(len(o.Nodes), v.Nodes-1)
		case fairlease.FailToShare:
			extraBuckets = 1
		case fairlease.FailClosed:
		}
		overlap := Span{max(o.From, s.From), min(o.To, s.To)}
		most += float64(extraBuckets) * (v.Burst + v.Rate*overlap.length().Seconds())
	}
	return most
}

// rateCeiling checks every interval from the sending of one admitted call to the
// answer of another, counting only the calls that lie wholly within it.
func (v view) rateCeiling() error {
	for _, first := range v.Calls {
		if first.Answer != Allowed {
			continue
		}
		var units float64
		for _, last := range v.Calls {
			if last.Answer != Allowed || last.From < first.From {
				continue
			}
			units += float64(v.Cost)
			if s := (Span{first.From, last.To}); units > v.ceiling(s) {
				return fmt.Errorf("%.0f units from %v, over %.0f", units, s, v.ceiling(s))
			}
		}
	}
	return nil
}

// rateFloor compares each steady time with one central bucket that is offered the
// same calls. That bucket starts empty and is shallow, so it earns nothing while
// the clients stall.
func (v view) rateFloor() error {
	for _, s := range v.Steady {
		if v.OnFailure == fairlease.FailClosed && v.inOutage(s) {
			continue
		}
		var level, ideal, admitted float64
		at, cost := s.From, float64(v.Cost)
		for _, c := range v.Calls {
			if !s.holds(c.Span) || c.Answer == Unknown {
				continue
			}
			level, at = min(level+v.Rate*(c.To-at).Seconds(), reportSeconds*v.Rate), c.To
			if level >= 1 {
				level, ideal = level-cost, ideal+cost
			}
			if c.Answer == Allowed {
				admitted += cost
			}
		}
		if least := leastUse*ideal - v.slack(); admitted < least {
			return fmt.Errorf("%.0f units from %v, under %.0f", admitted, s, least)
		}
	}
	return nil
}

// neverShed checks that a tenant under its rate is not limited, in any fault.
func (v view) neverShed() error {
	for _, c := range v.Calls {
		if c.Answer == rateLimited {
			return fmt.Errorf("node %d shed it under its rate, %v", c.Node, c.Span)
		}
	}
	return nil
}
