package slots_test

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
)

func upgradedStore() *fakeStore {
	store := newStore()
	store.upgraded.Store(true)
	return store
}

// sent returns how many operations of a kind Redis has been sent since the last check.
func (n *node) sent(verb wire.Verb) (count int) {
	pass(0)
	n.store.mu.Lock()
	defer n.store.mu.Unlock()
	for _, call := range n.store.calls {
		for _, op := range call.Ops {
			if op.Op == verb {
				count++
			}
		}
	}
	n.store.calls = nil
	return count
}

// wantAsked runs 20 requests one after another, and checks how many went to Redis.
func (n *node) wantAsked(r slots.Request, want int) {
	n.Helper()
	for range 20 {
		n.hold(r).Release(0)
	}
	if asked := n.sent(wire.Acquire); asked != want {
		n.Errorf("Redis was asked for %d of 20 slots, want %d", asked, want)
	}
}

// untilBusy is the requests that Redis is asked for before a slot is kept.
const untilBusy = 9

func TestASlotIsKeptOnceItsLaneIsBusyAndGoesBackWhenIdle(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		n.wantAsked(request("", &holder{own: 1}), untilBusy)
		if len(n.Held()) != 0 {
			n.Errorf("%v is held, want nothing", n.Held())
		}
		pass(300 * time.Millisecond)
		if drops := n.sent(wire.Drop); drops != 0 {
			n.Errorf("%d slots were dropped after 0.3 s, want none", drops)
		}
		pass(100 * time.Millisecond)
		if drops := n.sent(wire.Drop); drops != 1 {
			n.Errorf("%d slots were dropped after 0.4 s, want 1", drops)
		}
	})
}

func TestABusyLaneKeepsOnlyTheSlotsThatItUses(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		r := request("", &holder{own: 2})
		n.wantAsked(r, untilBusy)
		first, second := n.hold(r), n.hold(r)
		first.Release(0)
		second.Release(0)
		for range 100 {
			n.hold(r).Release(0)
			pass(10 * time.Millisecond)
		}
		if drops := n.sent(wire.Drop); drops != 1 {
			n.Errorf("%d slots were dropped, want 1", drops)
		}
	})
}

func TestAnOutageEndsKeeping(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		r := request("", &holder{own: 1, fallback: 1})
		n.wantAsked(r, untilBusy)
		n.store.down.Store(true)
		n.hold(r)
		n.wantRefused(n.begin(r), slots.Refusal{Dimension: "search", Fallback: 1})
		n.store.down.Store(false)
		pass(100 * time.Millisecond)
		n.wantOps("drop self-9", "adopt self-l")
	})
}

func TestADeferredCountEndsWithAnOutage(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		n.store.post(news("self-1", wire.Deferred))
		answered := make(chan bool, 1)
		go func() {
			_, ok := n.InFlight(n.Context(), "acme")
			answered <- ok
		}()
		n.wantOps("count self-1")
		n.store.down.Store(true)
		n.hold(request("a", &holder{})) // notices the outage
		if pass(0); len(answered) == 0 || <-answered {
			n.Error("the count did not fail")
		}
	})
}

func TestALongJobInAKeptSlotBecomesAnOrdinaryClaim(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		r := request("", &holder{own: 1})
		n.wantAsked(r, untilBusy)
		ticket := n.hold(r)
		pass(time.Second)
		if adopted := n.sent(wire.Adopt); adopted != 1 {
			n.Errorf("%d claims were adopted, want 1", adopted)
		}
		pass(3 * time.Second)
		if calls := len(n.wantOps()); calls != 3 {
			n.Errorf("%d calls in 3 s, want 3", calls)
		}
		ticket.Release(0)
		n.wantOps("drop self-9")
	})
}

func TestWhatIsNeverKept(t *testing.T) {
	connection := request("", &holder{own: 1})
	connection.Claim.Passive = true
	for name, r := range map[string]slots.Request{"a connection": connection, "a claim that may get a ttl": request("a", &holder{own: 1})} {
		t.Run(name, func(t *testing.T) {
			onNode(t, upgradedStore(), wire.Defaults, func(n *node) { n.wantAsked(r, 20) })
		})
	}
}

func TestNothingIsKeptBesideTheFirstRelease(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		r := request("", &holder{own: 1})
		n.wantAsked(r, untilBusy)
		n.store.upgraded.Store(false)
		pass(100 * time.Millisecond)
		n.wantAsked(r, 20)
	})
}

// To the manager, a freeze is a call that takes long and does not fail.
func TestANodeThatWasFrozenDoesNotReuseASlot(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		r := request("", &holder{own: 1})
		n.wantAsked(r, untilBusy)
		thaw := make(chan struct{})
		n.store.mu.Lock()
		n.store.frozen = thaw
		n.store.mu.Unlock()
		for range 100 {
			n.hold(r).Release(0)
			pass(10 * time.Millisecond)
		}
		late := n.begin(r)
		if len(late) != 0 {
			n.Error("a slot was reused a second after the last answer")
		}
		close(thaw)
		n.wantGranted(late)
	})
}

func TestAnIdleSlotThatWasEvictedIsNotReused(t *testing.T) {
	onNode(t, upgradedStore(), wire.Defaults, func(n *node) {
		h := &holder{own: 1}
		n.wantAsked(request("", h), untilBusy)
		n.store.post(news("self-9", fairqueue.Evicted))
		pass(100 * time.Millisecond)
		n.wantAsked(request("", h), 1)
		if lost := h.lost.Load(); lost != 0 {
			n.Errorf("%d calls of Lost for a released permit", lost)
		}
	})
}

func TestADeferredClaim(t *testing.T) {
	deferring := func(test func(n *node, waiting chan result)) func(*testing.T) {
		return func(t *testing.T) {
			store := upgradedStore()
			store.verdict = fairqueue.Event{Status: wire.Deferred, Dimension: "search"}
			onNode(t, store, wire.Defaults, func(n *node) { test(n, n.begin(request("a", &holder{own: 1, fallback: 1}))) })
		}
	}
	t.Run("is decided after two seconds at the latest", deferring(func(n *node, waiting chan result) {
		pass(1999 * time.Millisecond)
		if tries := n.sent(wire.Acquire); len(waiting) != 0 || tries < 40 || tries > 60 {
			n.Errorf("%d tries, and %d answers; want about 50, and none", tries, len(waiting))
		}
		pass(51 * time.Millisecond)
		n.wantRefused(waiting, slots.Refusal{Dimension: "search"})
	}))
	t.Run("is decided here in an outage", deferring(func(n *node, waiting chan result) {
		n.store.down.Store(true)
		pass(time.Millisecond)
		n.wantGranted(waiting)
	}))
	t.Run("is refused by Close", deferring(func(n *node, waiting chan result) {
		if err := n.Close(); err != nil {
			n.Error(err)
		}
		n.wantRefused(waiting, slots.Refusal{Unavailable: true})
		n.wantOps("acquire a")
	}))
}
