package hybrid

import (
	"errors"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/policy"
)

// The protocol's outcomes are tested on whole gates, in internal/dev/sim. This
// throws events at one machine in orders that a simulation would rarely reach.
func TestAnyOrderOfEventsLeavesAMachineSound(t *testing.T) {
	pristine := inactive
	rapid.Check(t, func(t *rapid.T) {
		node := &Node{shared: struct{ wire.RateStore }{}, onFailure: wire.OnFailure(rapid.IntRange(0, 2).Draw(t, "on failure"))}
		rules := rapid.Custom(func(t *rapid.T) *Rule {
			limit := rapid.SampledFrom([]policy.Amount{1, 1000, 1e12, policy.Unlimited}).Draw(t, "limit")
			mode := rapid.SampledFrom([]policy.Mode{policy.Leased, policy.Leased, policy.Exact}).Draw(t, "mode")
			return node.NewRule("calls", policy.Rate{Limit: limit, Per: time.Second, Burst: limit, Mode: mode}, policy.Rate{Limit: 10, Per: time.Second, Burst: 10})
		})
		now, l := time.Duration(0), link{nodes: 3}
		m := newMachine(now, rules.Draw(t, "rule"), 0)
		var sent wire.Report
		answer := func(lease wire.Lease) {
			switch {
			case m.inFlight == 0 || m.inFlight != sent.Seq:
			case lease.Err != nil:
				m.fail(now, l)
			default:
				m.grant(now, sent, lease, l)
			}
		}
		cost := rapid.SampledFrom([]float64{0, 1, 500, 1e12})

		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) {
				now += rapid.SampledFrom([]time.Duration{time.Millisecond, time.Second, time.Hour}).Draw(t, "for")
			},
			"request": func(t *rapid.T) {
				cost := cost.Draw(t, "cost")
				switch v := m.check(now, cost, l); {
				case v.Unsure && rapid.Bool().Draw(t, "waits"):
					m.ask(now)
				case v.Outcome == Allowed:
					m.charge(now, cost, l)
				case v.Outcome == Limited && v.RetryAfter <= 0:
					t.Fatalf("refused with a wait of %v", v.RetryAfter)
				}
			},
			"refund": func(t *rapid.T) {
				m.follow(now, l)
				m.charge(now, -cost.Draw(t, "cost"), l)
			},
			"report": func(*rapid.T) {
				if m.inFlight == 0 && now >= m.nextSync && m.due(now, l) {
					sent = m.report(now, sent.Seq+1, false, l)
				}
			},
			"grant": func(t *rapid.T) {
				free := sent.Limit.Burst * rapid.SampledFrom([]float64{-1, 0, 1}).Draw(t, "pool")
				lease := wire.Lease{Pool: free, Free: free, Born: 1, Limit: sent.Limit, Paid: min(sent.Want, int64(max(free, 0)))}
				if sent.Demand > 0 {
					lease.Tokens, lease.Share, lease.Flow = free/2, 0.5, sent.Limit.Rate*local.Rate(rapid.IntRange(0, 1).Draw(t, "flow"))/2
					lease.Period = rapid.SampledFrom([]time.Duration{tightPeriod, 8 * time.Second}).Draw(t, "period")
					lease.Life, lease.Reserve = 2*lease.Period, sent.Wish
				}
				answer(lease)
			},
			"fail":    func(*rapid.T) { answer(wire.Lease{Err: errors.New("lost")}) },
			"breaker": func(*rapid.T) { l.down = !l.down },
			"recall":  func(*rapid.T) { m.recall(now, l) },
			"rule":    func(t *rapid.T) { m.setRule(now, rules.Draw(t, "rule"), l) },
			"": func(t *rapid.T) {
				if inactive != pristine || (m.phase == resting) != (m.activity == &inactive) {
					t.Fatalf("the shared activity was written, or phase %d has the wrong one", m.phase)
				}
				balance := m.balance // a resting key's is shared
				if sum := balance.Level(now) + m.view.Level(now) + m.spent + m.owed + m.demand; math.IsNaN(sum) || math.IsInf(sum, 0) {
					t.Fatalf("a number is %v", sum)
				}
				if m.spent != 0 && m.inFlight == 0 && m.prepaid == 0 && m.reportBy == never {
					t.Fatalf("%v units will never be reported", m.spent)
				}
			},
		})
	})
}
