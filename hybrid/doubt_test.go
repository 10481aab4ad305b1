package hybrid_test

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/wire"
)

func TestTokensAreASureYesUntilTheyRunOut(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(10)
		s.admit(9)
		s.admit(30) // one unit is enough for a small cost
		if v := s.check(1); v != (hybrid.Verdict{Unsure: true}) {
			s.Errorf("with the tokens spent and the pool nearly full: %+v, want an unsure yes", v)
		}
	})
}

func TestALargeCostIsInDoubtUnlessTheBalanceHoldsAllOfIt(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdTokens(60)
		if v := s.check(61); !v.Unsure {
			s.Errorf("a cost of 61 on 60 tokens: %+v, want doubt", v)
		}
		s.admit(60)
	})
}

func TestAPoolInDebtIsASureNo(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.findDebt()
		time.Sleep(100 * time.Millisecond)
		v := s.check(1)
		if v.Outcome != hybrid.Limited || v.Unsure || v.RetryAfter.Round(10*time.Millisecond) != 10*time.Second {
			s.Errorf("got %+v, want a sure no for the 10 s until the pool has a unit", v)
		}
		s.locked(func(now time.Duration) {
			if s.key.Expect(now) != nil {
				s.Error("a caller may wait after a sure verdict")
			}
		})
	})
}

func TestOneAskCarriesTheCostOfAllWhoWait(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		first, second := s.ask(7), s.ask(5)
		tr := s.reportAtOnce()
		if tr.Tenant != "acme" || tr.Meter != "calls" || tr.Want != 12 || tr.Spent != 0 {
			s.Errorf("reported %+v, want acme's calls with Want 12 and nothing spent", tr.Report)
		}
		if isClosed(first) || isClosed(second) {
			s.Error("a caller was woken before the answer")
		}
		tr.answer(tr.lease(0))
		if !isClosed(first) || !isClosed(second) {
			s.Error("a caller still waits after the answer")
		}
		s.admit(7)
		s.admit(5)
	})
}

func TestWhatWasPaidAndNotUsedIsGivenBack(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.ask(7)
		s.ask(5) // this caller goes away
		tr := s.reportAtOnce()
		tr.answer(tr.lease(0))
		s.admit(7)
		if tr := s.reportWithin(50 * time.Millisecond); tr.Spent != -5 {
			s.Errorf("Spent is %d, want -5", tr.Spent)
		}
	})
}

func TestALateAnswerGivesCreditThatIsChargedOnce(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		time.Sleep(2 * time.Second) // before that, a node's credit leaves no debt
		s.ask(7)
		held := s.reportAtOnce()
		time.Sleep(wire.Patience - time.Millisecond)
		if v := s.check(7); !v.Unsure {
			s.Errorf("before the wait is over: %+v, want doubt", v)
		}
		time.Sleep(time.Millisecond)
		s.admit(7)
		s.admit(2) // nobody else waits

		held.answer(held.lease(10))
		if tr := s.reportWithin(time.Second); tr.Spent != 2 {
			s.Errorf("Spent is %d, want 2: the late answer paid for the other 7", tr.Spent)
		}
	})
}

func TestALateAnswerGivesNoCreditWhenFailingClosed(t *testing.T) {
	tell(t, wire.Closed, func(s *story) {
		s.ask(7)
		s.reportAtOnce() // and never answered
		time.Sleep(wire.Patience)
		if v := s.check(7); v.Outcome != hybrid.Unavailable || v.Unsure || v.RetryAfter <= 0 {
			s.Errorf("got %+v, want Unavailable with a time to retry", v)
		}
	})
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}
