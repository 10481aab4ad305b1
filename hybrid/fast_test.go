package hybrid_test

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/policy"
)

// pastTick is longer than the tick for which a fast path stays open.
const pastTick = 20 * time.Millisecond

// openSpend admits two units in quick succession, which opens the fast path.
func (s *story) openSpend() {
	s.Helper()
	s.holdTokens(100)
	s.admit(1)
	s.admit(1)
}

func (s *story) spend() (spent bool) {
	s.locked(func(time.Duration) { spent = s.key.Spend(1) })
	return spent
}

func (s *story) refuse(cost int64) (refused bool) {
	s.locked(func(time.Duration) { _, refused = s.key.Refuse(cost) })
	return refused
}

func TestSpendIsBookedInFull(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.openSpend()
		var fast int64
		for s.spend() {
			fast++
		}
		if most := int64(rate.Burst) / 256; fast == 0 || fast > most {
			s.Fatalf("the fast path admitted %d units, want from 1 to %d", fast, most)
		}
		if tr := s.reportWithin(time.Second); tr.Spent != 2+fast {
			s.Errorf("Spent is %d, want %d", tr.Spent, 2+fast)
		}
	})
}

func TestSpendStopsWhenTheTickEnds(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.openSpend()
		if !s.spend() {
			s.Fatal("the fast path is not open")
		}
		time.Sleep(pastTick)
		if s.spend() {
			s.Error("the fast path outlived its tick")
		}
	})
}

func TestRefuseIsBookedInFullAsDemand(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.findDebt()
		s.check(1)
		s.check(1) // a second refusal so soon opens the fast path
		for range 10 {
			if !s.refuse(5) {
				s.Fatal("the fast path is not open")
			}
		}
		time.Sleep(pastTick)
		if s.refuse(5) {
			s.Error("the refusal outlived its tick")
		}

		// After a second, the node no longer trusts that the pool is empty.
		time.Sleep(time.Second - pastTick)
		s.ask(1)
		if tr := s.reportAtOnce(); math.Round(float64(tr.Demand)) != 2+50+1 {
			s.Errorf("Demand is %v, want the 53 units that were offered in that second", tr.Demand)
		}
	})
}

// keepTicking opens a tick, as other keys do on a busy node.
func keepTicking(node *hybrid.Node) {
	var tenant hybrid.Tenant
	var other hybrid.Key
	other.Init(node.Now(), &tenant, node.NewRule("other", policy.Rate{}, policy.Rate{}))
	other.Charge(node.Now(), 1)
	other.Charge(node.Now(), 1)
}

func TestTheFastPathShutsInAnOutage(t *testing.T) {
	tell(t, wire.Closed, func(s *story) {
		s.findDebt()
		s.check(1)
		s.check(1)
		time.Sleep(pastTick)
		if keepTicking(s.node); !s.refuse(1) {
			s.Fatal("on a busy node, the refusal does not last beyond a tick")
		}
		s.store.down.Store(true)
		time.Sleep(pastTick)
		if keepTicking(s.node); s.refuse(1) {
			s.Error("the key has not noticed the outage")
		}
	})
}

// On a busy node, a key that is used now and then decides by its fast path. It must still
// never admit more than its bucket, and may fall short of it only by a sliver.
func TestTheFastPathKeepsToItsBucket(t *testing.T) {
	limit := policy.Rate{Limit: 100, Per: time.Second, Burst: 25_600}
	const sliver = 100
	var spent, refused int
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			node := hybrid.NewNode(nil, wire.Defaults, nil)
			defer node.Close()
			var tenant hybrid.Tenant
			var key hybrid.Key
			key.Init(0, &tenant, node.NewRule("calls", limit, policy.Rate{}))
			truth := local.NewBucket(local.Limit{Rate: 100, Burst: 25_600}, 25_600, 0)

			for range 200 {
				time.Sleep(rapid.SampledFrom([]time.Duration{0, 3 * time.Millisecond, 40 * time.Millisecond, 700 * time.Millisecond, time.Minute}).Draw(t, "pause"))
				keepTicking(node)
				now, cost := node.Now(), rapid.SampledFrom([]int64{1, 20, 70, 0, 13_000}).Draw(t, "cost")
				var wait time.Duration
				if key.Spend(cost) {
					spent++
				} else if retry, repeated := key.Refuse(cost); repeated {
					wait, refused = retry, refused+1
				} else if wait = key.Check(now, cost).RetryAfter; wait == 0 {
					key.Charge(now, cost)
				}

				switch level := truth.Level(now); {
				case wait == 0 && !truth.Take(now, float64(cost)):
					t.Fatalf("admitted at a level of %.1f", level)
				case wait > 0 && level >= 1+sliver:
					t.Fatalf("refused at a level of %.1f", level)
				case wait > 0 && wait < truth.Until(now, 1)-time.Millisecond:
					t.Fatalf("told to retry after %v, which is too early", wait)
				}
			}
		})
	})
	if spent < 100 || refused < 100 {
		t.Errorf("the fast path admitted only %d and refused only %d", spent, refused)
	}
}
