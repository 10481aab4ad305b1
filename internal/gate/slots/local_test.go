package slots_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
)

// withOneSlot runs a test on a node without Redis that serves one claim at a time.
func withOneSlot(t *testing.T, test func(n *node)) {
	onNode(t, nil, wire.Defaults, func(n *node) {
		n.SetLimits(fairqueue.Limits{MaxInFlight: 1, MaxQueue: 1}, time.Second)
		test(n)
	})
}

func TestACapRefusesUntilASlotIsReleased(t *testing.T) {
	onNode(t, nil, wire.Defaults, func(n *node) {
		h, full := &holder{own: 1}, slots.Refusal{Dimension: "search"}
		first := n.hold(request("a", h))
		n.wantRefused(n.begin(request("b", h)), full)
		first.Release(0)
		n.hold(request("c", h))
		first.Release(0) // a second release frees nothing
		n.wantRefused(n.begin(request("d", h)), full)
		if held := n.Held()["acme"]["search"]; held != 1 {
			n.Errorf("%d slots are held, want 1", held)
		}
	})
}

func TestAtCapacityAClaimWaitsForTheNextSlot(t *testing.T) {
	withOneSlot(t, func(n *node) {
		first := n.hold(request("a", &holder{}))
		waiting := n.begin(request("b", &holder{}))
		n.wantRefused(n.begin(request("c", &holder{})), slots.Refusal{Dimension: fairqueue.MaxQueue})
		pass(3 * time.Second)
		first.Release(0)
		if second := n.wantGranted(waiting); first.Queued || !second.Queued || second.Waited != 3*time.Second {
			n.Errorf("Queued is %v and %v, and the wait %v; want only the second to wait, for 3 s", first.Queued, second.Queued, second.Waited)
		}
	})
}

func TestAWaitEndsWithMaxWaitOrTheContext(t *testing.T) {
	for name, c := range map[string]struct{ maxWait, deadline time.Duration }{
		"MaxWait": {2 * time.Second, time.Hour},
		"context": {0, 2 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			withOneSlot(t, func(n *node) {
				first := n.hold(request("a", &holder{}))
				ctx, cancel := context.WithTimeout(n.Context(), c.deadline)
				defer cancel()
				r, start := request("b", &holder{}), time.Now()
				r.MaxWait = c.maxWait
				if ticket, why := n.Acquire(ctx, r); ticket != nil || why.Dimension != fairqueue.Capacity || time.Since(start) != 2*time.Second {
					n.Errorf("got %+v after %v, want a refusal for capacity after 2 s", why, time.Since(start))
				}
				first.Release(0)
				n.hold(request("c", &holder{})) // the claim that gave up has left the queue
			})
		})
	}
}

func TestAPermitExpiresATTLAfterItsLastRenewal(t *testing.T) {
	withOneSlot(t, func(n *node) {
		h := &holder{}
		n.hold(lasting("a", h))
		pass(30 * time.Second)
		if ttl, err := n.Renew(n.Context(), "a", 0); ttl != time.Minute || err != nil {
			n.Errorf("Renew returned %v and %v, want the permit's own ttl", ttl, err)
		}
		pass(59 * time.Second)
		n.wantEnds()
		pass(time.Second)
		n.wantEnds(slots.End{ID: "a", How: slots.Expired, Note: "note", Held: 90 * time.Second})
		if _, err := n.Renew(n.Context(), "a", 0); !errors.Is(err, slots.ErrUnknown) || h.lost.Load() != 1 {
			n.Errorf("Renew returned %v after %d calls of Lost, want ErrUnknown after one", err, h.lost.Load())
		}
		n.hold(request("b", h))
	})
}

func TestAFinishedPermitIsSettledOnce(t *testing.T) {
	withOneSlot(t, func(n *node) {
		n.hold(lasting("a", &holder{}))
		for range 2 {
			if err := n.Finish(n.Context(), "acme", "a", "actual", nil); err != nil {
				n.Error(err)
			}
		}
		pass(time.Hour)
		n.wantEnds(slots.End{ID: "a", How: slots.Released, Note: "note", Actual: "actual"})
	})
}

func TestCloseWithoutRedisEndsEveryClaim(t *testing.T) {
	onNode(t, nil, wire.Defaults, func(n *node) {
		n.SetLimits(fairqueue.Limits{MaxInFlight: 2}, time.Second)
		running := &holder{}
		n.hold(request("running", running))
		n.hold(lasting("lasting", &holder{}))
		waiting := n.begin(request("waiting", &holder{}))
		if err := n.Close(); err != nil || running.lost.Load() != 1 {
			n.Errorf("Close returned %v after %d calls of Lost, want nil after one", err, running.lost.Load())
		}
		n.wantEnds(slots.End{ID: "lasting", How: slots.Expired, Note: "note"})
		n.wantRefused(waiting, slots.Refusal{Unavailable: true})
		n.wantRefused(n.begin(request("late", &holder{})), slots.Refusal{Unavailable: true})
	})
}
