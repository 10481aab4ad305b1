package chaos

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

// lastSeenLeft is the most of the budget that a node can believe to be left at a
// time. Budgets here are too small for chunks, so each admission was a trip.
func (v view) lastSeenLeft(node int, at time.Duration) int64 {
	var last Call
	for _, c := range v.Calls {
		if c.Node == node && c.To < at && (c.Answer == Allowed || c.Answer == exhausted) {
			last = c
		}
	}
	if last.Answer == exhausted {
		return 0
	}
	return max(0, v.Budget-v.Cost*v.count(func(c Call) bool { return c.Answer == Allowed && c.To < last.From }))
}

// forgotten is the spending that an emptied Redis may not hear of in time. The first
// node to return reseeds the count, from a view that lacks what the others admitted
// since its last answer. That answer may be the one that a replica missed, so this
// looks two calls back.
func (v view) forgotten(o Outage) (units int64) {
	loss := Span{o.From, cmp.Or(o.Certain.From, o.To)}
	for _, node := range o.Nodes {
		own := slices.DeleteFunc(slices.Clone(v.Calls), func(c Call) bool { return c.Node != node })
		for i := range own {
			if gap := (Span{own[max(i-2, 0)].From, own[i].To}); gap.overlaps(loss) {
				units = max(units, v.spent(func(c Call) bool { return c.Node != node && c.overlaps(gap) }))
			}
		}
	}
	return units
}

func (v view) spent(match func(Call) bool) int64 {
	return v.Cost * v.count(func(c Call) bool { return c.Answer == Allowed && match(c) })
}

// budgetCeiling allows for what nodes may spend alone only until an outage ends,
// since it is then charged in full.
func (v view) budgetCeiling() error {
	most := v.Budget + v.Cost - 1
	for _, o := range v.Outages {
		alone := most
		for _, node := range o.Nodes {
			if part := v.partAlone(v.lastSeenLeft(node, o.From)); part > 0 {
				alone += part + v.Cost - 1
			}
		}
		most = max(most, min(alone, v.spent(func(c Call) bool { return c.From <= o.To })))
		if o.Emptied {
			most += v.forgotten(o)
		}
	}
	if spent := v.spent(func(Call) bool { return true }); spent > most {
		return fmt.Errorf("%d units of a budget of %d, over %d", spent, v.Budget, most)
	}
	return nil
}

// budgetCeilingAlone holds a node without Redis to its part of what it last saw left.
func (v view) budgetCeilingAlone(g group) error {
	for _, o := range v.Outages {
		if !g.alone || !o.holds(g.Span) {
			continue
		}
		most := v.partAlone(v.lastSeenLeft(g.nodes[0], o.From)) + v.Cost - 1
		if spent := v.spent(g.decided); spent > most {
			return fmt.Errorf("%d units, over %d", spent, most)
		}
	}
	return nil
}

// maybeSpent is like spent, but counts the calls without an answer too.
func (v view) maybeSpent(match func(Call) bool) int64 {
	return v.Cost * v.count(func(c Call) bool { return (c.Answer == Allowed || c.Answer == Unknown) && match(c) })
}

// budgetFloor checks that the budget was not called exhausted before it could be,
// at any time.
func (v view) budgetFloor() error {
	for _, refused := range v.Calls {
		failsClosed := v.OnFailure == fairlease.FailClosed && refused.Answer == unavailable
		if refused.Answer != exhausted && (failsClosed || !v.mayMeanExhausted(refused)) {
			continue
		}
		spent := v.maybeSpent(func(c Call) bool { return c.From <= refused.To })
		if spent < v.Budget && !v.mayHaveSpentShare(refused) {
			return fmt.Errorf("node %d refused with at most %d of %d spent, %v", refused.Node, spent, v.Budget, refused.Span)
		}
	}
	return nil
}

// mayHaveSpentShare reports whether the refusing node, in an outage under `share`,
// may have spent its part of what was left when it lost Redis.
func (v view) mayHaveSpentShare(refused Call) bool {
	return v.OnFailure == fairlease.FailToShare && slices.ContainsFunc(v.Outages, func(o Outage) bool {
		if !slices.Contains(o.Nodes, refused.Node) || !o.overlaps(refused.Span) {
			return false
		}
		lostBy := refused.To
		if o.Certain.holds(refused.Span) {
			lostBy = o.Certain.From
		}
		left := v.Budget - v.maybeSpent(func(c Call) bool { return c.From <= lostBy })
		own := v.maybeSpent(func(c Call) bool { return c.Node == refused.Node && c.overlaps(Span{o.From, refused.To}) })
		return own >= v.partAlone(left)
	})
}
