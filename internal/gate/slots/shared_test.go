package slots_test

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
)

func TestRedisHearsOfABoundedClaimUntilItIsReleased(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		ticket := n.hold(request("a", &holder{own: 1}))
		n.wantOps("acquire a")
		pass(3 * time.Second)
		if beats := len(n.wantOps()); beats != 3 {
			n.Errorf("%d calls kept the claim alive for 3 s, want 3", beats)
		}
		ticket.Release(42)
		if cost := *n.wantOps("drop a")[0].Ops[0].Cost; cost != 42 {
			n.Errorf("the release carried a cost of %d, want 42", cost)
		}
		pass(time.Minute)
		if calls := len(n.wantOps()); calls != 0 {
			n.Errorf("a node without claims made %d calls", calls)
		}
	})
}

func TestARefusalByRedisNamesItsLimit(t *testing.T) {
	store := newStore()
	store.verdict = fairqueue.Event{Status: fairqueue.Refused, Dimension: "search"}
	onNode(t, store, wire.Defaults, func(n *node) {
		n.wantRefused(n.begin(request("a", &holder{own: 1, fallback: 1})), slots.Refusal{Dimension: "search"})
		n.wantOps("acquire a")
	})
}

func TestTheBellBringsAGrantBeforeTheNextHeartbeat(t *testing.T) {
	store := newStore()
	store.verdict = fairqueue.Event{Status: fairqueue.Queued, Dimension: fairqueue.Capacity}
	onNode(t, store, wire.Defaults, func(n *node) {
		waiting := n.begin(request("a", &holder{own: 1}))
		pass(300 * time.Millisecond)
		store.post(news("a", fairqueue.Granted))
		store.bell <- struct{}{}
		if waited := n.wantGranted(waiting).Waited; waited != 300*time.Millisecond {
			n.Errorf("Waited is %v, want 300ms", waited)
		}
	})
}

func TestRedisHearsOfAnUnboundedClaimOnlyIfItLasts(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		n.hold(request("brief", &holder{})).Release(0)
		n.hold(request("long", &holder{}))
		n.hold(lasting("lasting", &holder{}))
		n.wantOps()
		pass(50 * time.Millisecond)
		n.wantOps("adopt lasting")
		pass(950 * time.Millisecond)
		n.wantOps("adopt long")
	})
}

func TestAnEvictionByAnotherNodeReachesTheHolder(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		h := &holder{own: 1}
		n.hold(request("a", h))
		n.store.post(news("a", fairqueue.Evicted))
		pass(time.Second)
		if h.lost.Load() != 1 || len(n.Held()) != 0 {
			n.Errorf("%d calls of Lost, and %v is held; want one, and nothing", h.lost.Load(), n.Held())
		}
	})
}

func TestAnEndThatRedisRepeatsIsSettledOnce(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		ended := news("foreign", wire.Ended)
		ended.Events[0].How, ended.Events[0].Held = "released", 1500
		for range 2 {
			n.store.post(ended)
			if err := n.Finish(n.Context(), "acme", "foreign", "", nil); err != nil {
				n.Error(err)
			}
		}
		n.wantEnds(slots.End{ID: "foreign", How: slots.Released, Held: 1500 * time.Millisecond})
	})
}

func TestCloseLeavesPermitsWithATTLInRedis(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		n.hold(request("running", &holder{own: 2}))
		n.hold(lasting("lasting", &holder{own: 2}))
		if err := n.Close(); err != nil {
			n.Error(err)
		}
		if calls := n.wantOps("acquire running", "acquire lasting", "drop running"); !calls[len(calls)-1].Leaving {
			n.Error("the last call does not say that the node is leaving")
		}
		n.wantEnds()
	})
}
