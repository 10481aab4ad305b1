package chaos

import (
	"slices"
	"testing"

	"github.com/fairlease/fairlease"
)

const (
	defaults = fairlease.FailToDefaults
	share    = fairlease.FailToShare
)

var oneNode = []int{1}

// wantAtAnyStall checks a history on a calm machine, and again with the longest
// stall that leaves a run conclusive, which must excuse nothing here.
func wantAtAnyStall(t *testing.T, h History, want ...Kind) {
	t.Helper()
	wantBroken(t, h.Check(), want...)
	h.Stalls = Stalls{{during.To, during.To + longestStall}}
	ok(t, h.Inconclusive())
	wantBroken(t, h.Check(), want...)
}

func TestModelsOfAFloodInPhases(t *testing.T) {
	for _, c := range []struct {
		name  string
		model floodModel
		want  []Kind
	}{
		{"correct under defaults", floodModel{defaults, everyNode, during, 1}, nil},
		{"correct under share", floodModel{share, everyNode, during, 1}, nil},
		{"correct with one node cut off", floodModel{defaults, oneNode, during, 1}, nil},
		{"0.61 before an outage", floodModel{defaults, everyNode, before, 0.61}, []Kind{RateFloor}},
		{"0.61 after an outage", floodModel{defaults, everyNode, after, 0.61}, []Kind{RateFloor}},
		{"0.61 between healthy phases", floodModel{defaults, nil, during, 0.61}, []Kind{RateFloor}},
		{"1.26 before an outage", floodModel{defaults, everyNode, before, 1.26}, []Kind{RateCeiling}},
		{"1.26 after an outage", floodModel{defaults, everyNode, after, 1.26}, []Kind{RateCeiling}},
		{"1.26 between healthy phases", floodModel{defaults, nil, during, 1.26}, []Kind{RateCeiling}},
		{"2.6 in a share outage", floodModel{share, everyNode, during, 2.6}, []Kind{RateCeiling}},
		{"1.5 in a share outage", floodModel{share, everyNode, during, 1.5}, []Kind{RateCeiling}},
		{"0.61 in a share outage", floodModel{share, everyNode, during, 0.61}, []Kind{RateFloor}},
		{"1.26 in a defaults outage", floodModel{defaults, everyNode, during, 1.26}, []Kind{RateCeiling}},
		{"0.61 in a defaults outage", floodModel{defaults, everyNode, during, 0.61}, []Kind{RateFloor}},
		{"nothing in a defaults outage", floodModel{defaults, everyNode, during, 0}, []Kind{RateFloor}},
	} {
		t.Run(c.name, func(t *testing.T) { wantAtAnyStall(t, c.model.history(), c.want...) })
	}
}

func TestModelOfOneNodeThatShedsAllInAnOutage(t *testing.T) {
	for _, mode := range []fairlease.FailureMode{defaults, share} {
		h := floodModel{mode, everyNode, during, 1}.history()
		for i, c := range h.Calls {
			if c.Node == 1 && during.overlaps(c.Span) {
				h.Calls[i].Answer = rateLimited
			}
		}
		wantAtAnyStall(t, h, RateFloor)
	}
}

func TestModelOfAFloodTooWeakToTestTheCeiling(t *testing.T) {
	h := floodModel{defaults, everyNode, during, 1}.history()
	h.Calls = slices.DeleteFunc(h.Calls, func(c Call) bool { return c.Answer != Allowed && during.holds(c.Span) })
	wantAtAnyStall(t, h, Load)
}

func TestModelsOfPermitsInAnOutage(t *testing.T) {
	const workers, unbounded = workersPerNode, 1000
	for _, c := range []struct {
		name  string
		model permitModel
		want  []Kind
	}{
		{"correct under defaults", permitModel{defaults, everyNode, workers, permitCap, permitCap}, nil},
		{"correct under share", permitModel{share, everyNode, workers, 1, permitCap}, nil},
		{"correct with one node cut off", permitModel{defaults, oneNode, workers, permitCap, permitCap}, nil},
		{"all granted", permitModel{defaults, everyNode, workers, unbounded, permitCap}, []Kind{PermitCeiling, Load}},
		{"all granted to too few workers", permitModel{defaults, everyNode, permitCap, unbounded, permitCap}, []Kind{Load}},
		{"one too many under defaults", permitModel{defaults, everyNode, workers, permitCap + 1, permitCap}, []Kind{PermitCeiling}},
		{"one too many under share", permitModel{share, everyNode, workers, 2, permitCap}, []Kind{PermitCeiling}},
		{"one too many where Redis answers", permitModel{defaults, oneNode, workers, permitCap - 1, permitCap + 1}, []Kind{PermitCeiling, PermitFloor}},
		{"all refused under defaults", permitModel{defaults, everyNode, workers, 0, permitCap}, []Kind{PermitFloor}},
		{"all refused under share", permitModel{share, everyNode, workers, 0, permitCap}, []Kind{PermitFloor}},
		{"all refused where Redis answers", permitModel{defaults, oneNode, workers, permitCap, 0}, []Kind{PermitFloor}},
		{"one too few", permitModel{defaults, everyNode, workers, permitCap - 1, permitCap}, []Kind{PermitFloor}},
	} {
		t.Run(c.name, func(t *testing.T) { wantAtAnyStall(t, c.model.history(), c.want...) })
	}
}

func TestModelsOfABudgetInAnOutage(t *testing.T) {
	for _, c := range []struct {
		name string
		mode fairlease.FailureMode
		part float64
		want []Kind
	}{
		{"correct under defaults", defaults, 1, nil},
		{"correct under share", share, 1.0 / nodeCount, nil},
		{"all refused under defaults", defaults, 0, []Kind{BudgetFloor}},
		{"all refused under share", share, 0, []Kind{BudgetFloor}},
		{"half a share under defaults", defaults, 0.5 / nodeCount, []Kind{BudgetFloor}},
		{"half a share", share, 0.5 / nodeCount, []Kind{BudgetFloor}},
		{"twice a share", share, 2.0 / nodeCount, []Kind{BudgetCeiling}},
	} {
		t.Run(c.name, func(t *testing.T) { wantAtAnyStall(t, budgetModel(c.mode, c.part), c.want...) })
	}
}
