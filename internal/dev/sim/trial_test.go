package sim

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/policy"
)

const (
	second = time.Second
	minute = time.Minute
	hour   = time.Hour

	// floorPart is the part of the burst that a tenant can count on.
	floorPart = 0.9

	// overtaking is how far apart two callers must be for their order to be
	// certain, though the first waits for several round trips. See [Traffic.Thin].
	overtaking = 250 * time.Millisecond
)

// trial is some traffic, and the cluster that gets it.
type trial struct {
	nodes    int
	rate     policy.Rate // with Per and Burst set
	network  Network     // zero means LAN
	seed     uint64
	verb     Verb // empty means Admit
	traffic  Traffic
	absences []Absence
	crowded  bool     // so its key may go quiet
	notes    []string // how the traffic was made
}

func rateOf(limit policy.Amount, per time.Duration, burst policy.Amount) policy.Rate {
	return policy.Rate{Limit: limit, Per: per, Burst: burst}
}

// GoString is what rapid prints of a failing trial, in place of all its arrivals.
func (tr trial) GoString() string {
	return fmt.Sprintf("%d nodes, %d per %v with a burst of %d, verb %q, seed %d, network %+v, crowded %t, absences %+v, traffic:\n%s",
		tr.nodes, tr.rate.Limit, tr.rate.Per, tr.rate.Burst, tr.verb, tr.seed, tr.network, tr.crowded, tr.absences, strings.Join(tr.notes, "\n"))
}

func (tr trial) limit() Limit {
	return Limit{Rate: float64(tr.rate.Limit) / tr.rate.Per.Seconds(), Burst: float64(tr.rate.Burst)}
}

func (tr trial) slack() float64 {
	slack := tr.limit().Slack(tr.nodes, tr.traffic.LargestCost())
	if tr.crowded {
		slack += tr.limit().QuietSlack(tr.nodes)
	}
	return slack
}

// add lays more traffic over the trial's, from a time on.
func (tr *trial) add(at time.Duration, traffic Traffic, format string, args ...any) {
	tr.traffic = Merge(tr.traffic, traffic.After(at))
	tr.notes = append(tr.notes, fmt.Sprintf("  at %v: %s", at, fmt.Sprintf(format, args...)))
}

// routed returns the trial with its traffic led around its absences.
func (tr trial) routed() trial {
	tr.traffic = tr.traffic.Around(tr.nodes, tr.absences...)
	return tr
}

// thinned returns the trial with only the traffic that the floor covers.
func (tr trial) thinned() trial {
	floor := tr.limit()
	floor.Burst *= floorPart
	tr.traffic = tr.routed().traffic.Thin(floor, overtaking)
	return tr
}

// play runs the trial on gates. failed counts their failed calls to Redis.
func (tr trial) play(t *testing.T) (outcomes []Outcome, failed int) {
	if tr.network == (Network{}) {
		tr.network = LAN
	}
	if tr.verb == "" {
		tr.verb = Admit
	}
	config := limited(tr.rate)
	for _, absence := range tr.absences {
		if absence.Cause == Frozen {
			// The timers of a frozen node keep running here, and must not see an outage.
			config.RedisTimeout = max(config.RedisTimeout, absence.To-absence.From+second)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		start := NewCluster
		if tr.crowded {
			start = NewCrowdedCluster
		}
		c := start(t, tr.nodes, config, tr.network, tr.seed)
		outcomes = c.Play(tr.traffic, tr.verb, tr.absences...)
		failed = c.Errors()
	})
	return outcomes, failed
}

// reporter is a *testing.T or a *rapid.T.
type reporter interface {
	Helper()
	Errorf(format string, args ...any)
}

// score runs the trial on gates, and reports it if a node degraded or a call
// waited too long.
func (tr trial) score(t *testing.T, r reporter) Score {
	r.Helper()
	outcomes, failed := tr.play(t)
	score := tr.limit().Score(outcomes)
	if failed > 0 {
		r.Errorf("%d calls to Redis failed", failed)
	}
	if score.LongestWait > DoubtWait {
		r.Errorf("a call waited %v, want at most %v", score.LongestWait, DoubtWait)
	}
	return score
}

// scoreControl runs the trial on a limiter that stands in for the gates.
func (tr trial) scoreControl(t *testing.T, control control) (score Score) {
	synctest.Test(t, func(*testing.T) {
		score = tr.limit().Score(Play(tr.traffic, control(tr.limit(), tr.nodes)))
	})
	return score
}

func requireFloor(r reporter, score Score) {
	r.Helper()
	if score.Central != score.Offered {
		r.Errorf("the test's traffic is over the limit: %v", score)
	} else if score.WrongRefusals > 0 {
		r.Errorf("traffic under the floor was refused: %v", score)
	}
}

func requireCeiling(r reporter, tr trial, score Score) {
	r.Helper()
	if score.Excess > tr.slack() {
		r.Errorf("an interval admitted %.1f over B + R·t, and S is %.1f", score.Excess, tr.slack())
	}
}

func withinOnePercent(score Score) bool { return math.Abs(score.Ratio()-1) <= 0.01 }

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
