package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// epoch turns the times of arrivals into the instants that a bucket takes.
var epoch = time.Unix(0, 0)

// Limit is a rate in units a second, and its burst.
type Limit struct{ Rate, Burst float64 }

// Slack is S of docs/guarantees.md: how far so many nodes may go over
// Burst + Rate·t, given the largest single cost.
func (l Limit) Slack(nodes int, largest int64) float64 {
	return l.Rate/4 + float64(nodes)*(l.advance(nodes)+float64(largest))
}

// QuietSlack is Q of docs/guarantees.md: what the slack grows by where keys go quiet.
func (l Limit) QuietSlack(nodes int) float64 {
	return float64(nodes)*l.advance(nodes) + l.Rate/3 + l.Burst/80 + 1
}

func (l Limit) advance(nodes int) float64 { return max(1, min(l.Burst/float64(2*nodes), l.Rate/10)) }

// Score compares a limiter with one central bucket that gets the same arrivals.
// The central bucket decides at the scheduled times. Excess goes by the times
// at which calls returned.
type Score struct {
	Judge
	Calls int

	// WrongRefusals counts the calls that were refused though the central bucket
	// admits them, and WrongAdmissions the reverse. For a tenant under its limit,
	// every refusal is wrong.
	WrongRefusals, WrongAdmissions int

	// Short and Over are the units by which the limiter admitted less and more than
	// the central bucket, taken for each second of arrivals and summed apart.
	// Use them for a flood. There it is arbitrary which call gets the next token,
	// so a good limiter makes many "wrong" decisions that cancel within a second.
	Short, Over int64

	// Waits counts the calls in which virtual time passed.
	Waits       int
	LongestWait time.Duration
}

// Score judges the outcomes of [Play].
func (l Limit) Score(outcomes []Outcome) Score {
	s := Score{Judge: Judge{Rate: l.Rate, Burst: l.Burst}}
	surplus := map[time.Duration]int64{} // units admitted less the central bucket's, by second
	var admissions []Outcome
	for _, o := range outcomes {
		central := s.arrive(epoch.Add(o.At), o.Cost, o.Calls)
		second := o.At.Truncate(time.Second)
		s.Calls += o.Calls
		if o.Allowed {
			admissions = append(admissions, o)
			s.WrongAdmissions += o.Calls - central
			surplus[second] += o.Cost * int64(o.Calls-central)
		} else {
			s.WrongRefusals += central
			surplus[second] -= o.Cost * int64(central)
		}
		if o.Waited > 0 {
			s.Waits++
			s.LongestWait = max(s.LongestWait, o.Waited)
		}
	}
	for _, units := range surplus {
		s.Over += max(0, units)
		s.Short += max(0, -units)
	}
	slices.SortFunc(admissions, func(a, b Outcome) int { return cmp.Compare(a.Returned, b.Returned) })
	for _, o := range admissions {
		s.admit(epoch.Add(o.Returned), o.Cost*int64(o.Calls))
	}
	return s
}

func (s Score) String() string {
	return fmt.Sprintf("%d calls: %d wrongly refused, %d wrongly admitted; %d units admitted, central %d, by second %d short and %d over; %d waits, the longest %v",
		s.Calls, s.WrongRefusals, s.WrongAdmissions, s.Admitted, s.Central, s.Short, s.Over, s.Waits, s.LongestWait)
}
