package slots_test

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
)

func TestARefusalInAnOutageNamesTheBoundInForce(t *testing.T) {
	for name, c := range map[string]struct {
		mode          wire.OnFailure
		own, capacity int64
		want          slots.Refusal // after as many grants as its Fallback
	}{
		"the default cap":          {wire.Defaults, 9, 0, slots.Refusal{Dimension: "search", Fallback: 4}},
		"the whole capacity":       {wire.Defaults, 9, 3, slots.Refusal{Dimension: fairqueue.Capacity, Fallback: 3}},
		"half the cap, rounded up": {wire.Share, 9, 0, slots.Refusal{Dimension: "search", Fallback: 5}},
		"half the capacity":        {wire.Share, 9, 4, slots.Refusal{Dimension: fairqueue.Capacity, Fallback: 2}},
		"closed":                   {wire.Closed, 9, 0, slots.Refusal{Unavailable: true}},
		"closed, without a limit":  {wire.Closed, 0, 0, slots.Refusal{Unavailable: true}},
	} {
		t.Run(name, func(t *testing.T) {
			onNode(t, newStore(), c.mode, func(n *node) {
				n.SetLimits(fairqueue.Limits{MaxInFlight: c.capacity}, time.Second)
				n.store.down.Store(true)
				h := &holder{own: c.own, fallback: 4}
				for i := range int(c.want.Fallback) {
					n.hold(request(strconv.Itoa(i), h))
				}
				extra := request("extra", h)
				extra.Claim.Patience = fairqueue.NoWait
				n.wantRefused(n.begin(extra), c.want)
				n.wantOps()
			})
		})
	}
}

func TestAfterAnOutageRedisCountsExactlyTheWorkThatRuns(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		h := &holder{own: 9, fallback: 2}
		ending := n.hold(request("ending", h))
		n.hold(request("staying", h))
		n.wantOps("acquire ending", "acquire staying")

		n.store.down.Store(true)
		n.wantRefused(n.begin(request("extra", h)), slots.Refusal{Dimension: "search", Fallback: 2})
		ending.Release(0)
		n.hold(request("new", h))

		n.store.down.Store(false)
		pass(100 * time.Millisecond)
		n.wantOps("drop ending", "adopt staying", "adopt new")
	})
}

func TestAClaimWhoseCallFailsIsDecidedByTheOutageMode(t *testing.T) {
	failing := func() *fakeStore {
		store := newStore()
		store.failure = errors.New("the connection broke")
		return store
	}
	onNode(t, failing(), wire.Defaults, func(n *node) {
		n.hold(request("a", &holder{own: 1, fallback: 1}))
		pass(100 * time.Millisecond)
		n.wantOps("acquire a", "adopt a")
	})
	onNode(t, failing(), wire.Closed, func(n *node) {
		n.wantRefused(n.begin(request("a", &holder{own: 1})), slots.Refusal{Unavailable: true})
		pass(100 * time.Millisecond)
		n.wantOps("acquire a", "drop a") // Redis may have granted it
	})
}

func TestClaimsAreStatedAgainWhenRedisHasLostThem(t *testing.T) {
	onNode(t, newStore(), wire.Defaults, func(n *node) {
		n.hold(request("a", &holder{own: 1}))
		n.store.post(wire.SlotsReply{Lost: true})
		pass(time.Second)
		n.wantOps("acquire a", "adopt a")
	})
}
