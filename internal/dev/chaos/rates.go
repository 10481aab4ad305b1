package chaos

import (
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

// The times in the bound's S.
const reportPeriod, advanceSpan = 250 * time.Millisecond, 100 * time.Millisecond

// slack is the bound's S, loosened by the delay as documented.
func (v view) slack() float64 {
	n := float64(v.Nodes)
	advance := max(1, min(v.Burst/(2*n), advanceSpan.Seconds()*v.Rate))
	return (reportPeriod+v.delay).Seconds()*v.Rate + n*(advance+float64(v.Cost))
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
		most += float64(extraBuckets) * (v.Burst + v.Rate*o.clip(s).length().Seconds())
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

// neverShed checks that a tenant under its rate is not limited, in any fault.
func (v view) neverShed() error {
	shed := func(c Call) bool { return c.Answer == rateLimited }
	if i := slices.IndexFunc(v.Calls, shed); i >= 0 {
		return fmt.Errorf("%d calls were shed under its rate, the first by node %d, %v", v.count(shed), v.Calls[i].Node, v.Calls[i].Span)
	}
	return nil
}
