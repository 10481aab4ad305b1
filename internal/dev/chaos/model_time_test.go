package chaos

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
)

func TestModelsOfASlowProduct(t *testing.T) {
	correct := floodModel{defaults, everyNode, during, 1}
	slowOneCall := func(h History, sent, takes time.Duration) History {
		for i, c := range h.Calls {
			if c.From >= sent {
				h.Calls[i].To = c.From + takes
				break
			}
		}
		return h
	}
	t.Run("one slow call and then nothing admitted", func(t *testing.T) {
		h := floodModel{defaults, everyNode, after, 0}.history()
		wantAtAnyStall(t, slowOneCall(h, after.From, 1700*time.Millisecond), Latency, RateFloor)
	})
	t.Run("one slow call", func(t *testing.T) {
		wantAtAnyStall(t, slowOneCall(correct.history(), after.From, time.Second), Latency)
	})
	t.Run("one slow call on a degraded node", func(t *testing.T) {
		wantAtAnyStall(t, slowOneCall(correct.history(), during.From, time.Second), Latency)
	})
	t.Run("a call waits for the timeout as an outage ends", func(t *testing.T) {
		wantAtAnyStall(t, slowOneCall(correct.history(), during.To+restating/2, noticeHang))
	})
	t.Run("a call outlasts the timeout", func(t *testing.T) {
		wantAtAnyStall(t, slowOneCall(correct.history(), during.To+restating/2, 2*noticeHang), Latency)
	})
	t.Run("a freeze excuses only its node", func(t *testing.T) {
		h := slowOneCall(correct.history(), after.From, time.Second)
		for node := range nodeCount {
			h.Freezes = append(h.Freezes, Freeze{Span{after.From, after.From + time.Second}, node})
		}
		wantAtAnyStall(t, h)
		h.Freezes = []Freeze{{h.Freezes[0].Span, nodeCount}}
		wantAtAnyStall(t, h, Latency)
	})
	t.Run("one slow release", func(t *testing.T) {
		h := permitModel{defaults, nil, workersPerNode, permitCap, permitCap}.history()
		h.Calls[0].Release.To += time.Second
		wantAtAnyStall(t, h, Latency)
	})
	t.Run("every call somewhat slow", func(t *testing.T) {
		h := budgetModel(defaults, 1)
		for i, c := range h.Calls {
			if after.holds(c.Span) {
				h.Calls[i].To += 200 * time.Millisecond
			}
		}
		wantAtAnyStall(t, h, Latency)
	})
}

func TestModelsOfAStalledMachine(t *testing.T) {
	stallsOf := func(length, every time.Duration) (stalls Stalls) {
		for at := after.From; at < after.To; at += every {
			stalls = append(stalls, Span{at, at + length})
		}
		return stalls
	}
	for _, c := range []struct {
		name         string
		stalls       Stalls
		inconclusive bool
	}{
		{"none", nil, false},
		{"one at the limit", stallsOf(longestStall, phase), false},
		{"one over the limit", stallsOf(longestStall+time.Millisecond, phase), true},
		{"one of 1.7 s", stallsOf(1700*time.Millisecond, phase), true},
		{"short ones, a quarter of the time", stallsOf(25*time.Millisecond, 100*time.Millisecond), false},
		{"short ones, half of the time", stallsOf(50*time.Millisecond, 100*time.Millisecond), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := floodModel{defaults, everyNode, during, 1}.history()
			h.Stalls = c.stalls
			for i, call := range h.Calls {
				for _, stall := range c.stalls {
					if stall.overlaps(call.Span) {
						h.Calls[i].To = max(call.To, stall.To)
					}
				}
			}
			if why := h.Inconclusive(); (why != nil) != c.inconclusive {
				t.Errorf("want inconclusive to be %v, got %v", c.inconclusive, why)
			} else if why == nil {
				wantBroken(t, h.Check())
			}
		})
	}
}

func TestModelsOfStoreUnavailable(t *testing.T) {
	// The budget runs out in the second phase.
	early, late := before.From+time.Second, after.From+time.Second
	for _, c := range []struct {
		name             string
		mode             fairlease.FailureMode
		at               time.Duration
		stalled, started bool
		want             []Kind
	}{
		{"without a cause", fairlease.FailClosed, late, false, false, []Kind{Answers}},
		{"closed, after a stall", fairlease.FailClosed, late, true, false, nil},
		{"not closed, after a stall", defaults, late, true, false, []Kind{Answers}},
		{"a new node, in place of a refusal", defaults, late, false, true, nil},
		{"a new node, with budget left", defaults, early, false, true, []Kind{BudgetFloor}},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := threePhases(Tenant{ID: "spent", Role: Spender, Cost: 1, Budget: 1}, c.mode, nil)
			h.Calls = []Call{{Span: Span{during.From, during.From + modelCall}, Tenant: "spent", Answer: Allowed}}
			h.Calls = append(h.Calls, Call{Span: Span{c.at, c.at + modelCall}, Tenant: "spent", Answer: unavailable})
			h.Starts = []Start{{At: c.at - 2*policyRead}}
			if c.started {
				h.Starts[0].At = c.at - policyRead/2
			}
			if c.stalled {
				h.Stalls = Stalls{{c.at - doubtWait, c.at}}
			}
			wantBroken(t, h.Check(), c.want...)
		})
	}
}
