package hybrid_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/policy"
)

func TestALeaseEndsByTheNodesOwnClock(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10) // 0.9 s of the lease are left
		if v := s.checkAfterJump(890*time.Millisecond, 1); v != (hybrid.Verdict{}) {
			s.Errorf("just before the end: %+v, want a sure yes", v)
		}
		if v := s.checkAfterJump(910*time.Millisecond, 1); !v.Unsure {
			s.Errorf("just after the end: %+v, want doubt", v)
		}
	})
}

func TestAnUnusedLeaseEndsWithoutACall(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10)
		time.Sleep(time.Minute)
		if n := len(s.store.trips); n != 0 {
			s.Errorf("an idle key made %d reports", n)
		}
		s.locked(func(now time.Duration) {
			if !s.key.Idle(now, time.Minute) {
				s.Error("the key may not be dropped")
			}
		})
	})
}

func TestALostReplyIsReportedAgainWithTheSameSince(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10)
		s.admit(3)
		lost := s.reportWithin(time.Second)
		lost.lose()

		again := s.reportWithin(time.Second)
		if lost.Spent != 3 || again.Spent != 3 || again.Since != lost.Seq || again.Seq <= lost.Seq {
			s.Errorf("after %+v\ncame %+v\nwant the same 3 units and Since, with a later Seq", lost.Report, again.Report)
		}
		again.answer(again.lease(10))

		s.admit(2)
		if next := s.reportWithin(time.Second); next.Spent != 2 || next.Since != next.Seq {
			s.Errorf("after an answer came %+v, want a new count of 2", next.Report)
		}
	})
}

func TestAnOutageAdmitsWhatItsModeAllows(t *testing.T) {
	for name, c := range map[string]struct {
		mode     wire.OnFailure
		admitted int
		refusal  hybrid.Outcome
	}{
		"the default burst":    {wire.Defaults, 5, hybrid.Limited},
		"one of two shares":    {wire.Share, 500, hybrid.Limited},
		"nothing, when closed": {wire.Closed, 0, hybrid.Unavailable},
	} {
		t.Run(name, func(t *testing.T) {
			tell(t, c.mode, func(s *story) {
				s.store.down.Store(true)
				for _, bucket := range []string{"new", "refilled"} {
					for range c.admitted {
						s.admit(1)
					}
					if v := s.check(1); v.Outcome != c.refusal || v.Degraded != (c.refusal == hybrid.Limited) {
						s.Errorf("after %d requests to a %s bucket: %+v, want outcome %d", c.admitted, bucket, v, c.refusal)
					}
					time.Sleep(time.Hour)
				}
			})
		})
	}
}

func TestAProvisionalRuleFollowsThePoolsLimit(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		rule := s.node.NewRule("calls", rate, policy.Rate{})
		s.locked(func(now time.Duration) { s.key.SetRule(now, rule.Provisional()) })
		s.ask(100)
		tr := s.reportAtOnce()
		if !tr.Provisional {
			s.Error("the report does not say that its limit is provisional")
		}
		lease := tr.lease(0)
		lease.Limit, lease.Pool = local.Limit{Rate: 20, Burst: 5000}, 4900
		tr.answer(lease)
		s.admit(100)

		s.locked(func(now time.Duration) {
			if level, _ := s.key.Level(now); math.Round(level) != 4900 {
				s.Errorf("the level is %v, want the pool's 4900", level)
			}
			s.key.SetRule(now, rule)
			if level, _ := s.key.Level(now); math.Round(level) != 900 {
				s.Errorf("under the true rule the level is %v, want its burst less the 100 spent", level)
			}
		})
	})
}

func TestCloseReportsWhatWasSpentAndHandsTheLeaseBack(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10)
		s.admit(3)
		s.beginClose()
		tr := s.reportAtOnce()
		if tr.Spent != 3 || tr.Demand != 0 || tr.Wish != 0 || tr.Keep != 0 {
			s.Errorf("the last report is %+v, want 3 spent and nothing asked for or kept", tr.Report)
		}
		tr.answer(wire.Lease{Limit: tr.Limit})
		if err := <-s.closed; err != nil {
			s.Errorf("Close: %v", err)
		}
	})
}

func TestCloseSaysThatItsLastReportFailed(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10)
		s.beginClose()
		s.reportAtOnce().lose()
		if err := <-s.closed; !errors.Is(err, errLost) {
			s.Errorf("Close returned %v, want %v", err, errLost)
		}
	})
}
