package hybrid_test

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/wire"
)

// batch is a cost that only a reserve covers in these stories.
const batch = 100

var ownPool = []wire.PoolName{{Tenant: "acme", Meter: "calls"}}

// holdReserve admits one batch, and leaves the key with a reserve for the next.
func (s *story) holdReserve() {
	s.Helper()
	s.holdTokens(1)
	s.ask(batch)
	tr := s.reportAtOnce()
	if tr.Wish < batch {
		s.Fatalf("Wish is %d, want at least the batch of %d", tr.Wish, batch)
	}
	lease := tr.lease(1)
	lease.Reserve = tr.Wish
	tr.answer(lease)
	s.admit(batch)
	time.Sleep(100 * time.Millisecond)
	s.wantReserve()
}

func (s *story) wantReserve() {
	s.Helper()
	if v := s.check(batch); v != (hybrid.Verdict{}) {
		s.Fatalf("a batch got %+v, want a sure yes from the reserve", v)
	}
}

func TestARecallGivesTheReserveUpAtOnce(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdReserve()
		s.store.recalls <- []wire.PoolName{{Tenant: "another", Meter: "calls"}}
		synctest.Wait()
		s.wantReserve()

		s.store.recalls <- ownPool
		if tr := s.reportAtOnce(); tr.Wish != 0 || tr.Keep != 0 {
			s.Errorf("reported %+v, want nothing wished for or kept", tr.Report)
		}
		if v := s.check(batch); !v.Unsure {
			s.Errorf("a batch after the recall got %+v, want doubt", v)
		}
	})
}

func TestAListenerThatFailsDropsTheReserve(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdReserve()
		s.store.listenErr <- errLost
		synctest.Wait()
		s.ask(batch)
		if tr := s.reportAtOnce(); tr.Wish != 0 {
			s.Errorf("a node that cannot hear recalls wishes for %d", tr.Wish)
		}
	})
}

func TestAReserveOutlastsAPauseButNotAJumpOfTheClock(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		const pause = 300 * time.Millisecond // two of them end within the lease
		s.holdReserve()
		time.Sleep(pause)
		s.wantReserve()
		if v := s.checkAfterJump(pause, batch); !v.Unsure {
			s.Errorf("got %+v, want doubt: the node may have missed a recall", v)
		}
	})
}

func TestTheNodeThatAskedPassesRecallsOn(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.ask(batch)
		tr := s.reportAtOnce()
		lease := tr.lease(0)
		lease.Paid, lease.Recalled = 0, []string{"holder"}
		tr.answer(lease)
		if len(s.store.told) == 0 {
			s.Fatal("no recall was sent")
		}
		if got, want := <-s.store.told, (map[string][]wire.PoolName{"holder": ownPool}); !reflect.DeepEqual(got, want) {
			s.Errorf("recalled %v, want %v", got, want)
		}
	})
}

func TestCloseEndsTheListener(t *testing.T) {
	tell(t, wire.Defaults, func(s *story) {
		s.holdReserve()
		if n := s.store.listeners.Load(); n != 1 {
			s.Fatalf("%d listeners run for a reserve, want 1", n)
		}
		s.beginClose()
		tr := s.reportAtOnce()
		tr.answer(wire.Lease{Limit: tr.Limit})
		if n := s.store.listeners.Load(); n != 0 {
			s.Errorf("%d listeners are left", n)
		}
		if err := <-s.closed; err != nil {
			s.Errorf("Close: %v", err)
		}
	})
}
