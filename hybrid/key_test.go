package hybrid_test

import (
	"math"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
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
