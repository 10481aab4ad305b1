package chaos

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

// partAlone is how much of a count one node may use by itself in an outage.
func (v view) partAlone(whole int64) int64 {
	switch v.OnFailure {
	case fairlease.FailClosed:
		return 0
	case fairlease.FailToShare:
		return (whole + int64(v.Nodes) - 1) / int64(v.Nodes)
	default:
		return whole
	}
}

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

// budgetFloor checks that the budget was not called exhausted before it could be.
func (v view) budgetFloor() error {
	for _, refused := range v.Calls {
		if refused.Answer != exhausted || !v.calm(refused) {
			continue
		}
		spent := v.Cost * v.count(func(c Call) bool { return (c.Answer == Allowed || c.Answer == Unknown) && c.From <= refused.To })
		if spent < v.Budget {
			return fmt.Errorf("node %d refused with at most %d of %d spent, %v", refused.Node, spent, v.Budget, refused.Span)
		}
	}
	return nil
}

// permitCeiling counts, at each grant, the permits that were certainly held.
func (v view) permitCeiling() error {
	for _, granted := range v.Calls {
		if granted.Answer != Allowed {
			continue
		}
		held, since := int64(0), granted.From
		for _, c := range v.Calls {
			if c.Answer == Allowed && c.To <= granted.To && granted.To < min(c.Release.From, c.From+v.TTL) {
				held, since = held+1, min(since, c.From)
			}
		}
		most := int64(v.Cap)
		for _, o := range v.Outages {
			if o.overlaps(Span{since, granted.To}) {
				most += int64(len(o.Nodes)) * v.partAlone(int64(v.Cap))
			}
		}
		if held > most {
			return fmt.Errorf("%d permits were held at %v, over %d", held, granted.To, most)
		}
	}
	return nil
}

// permitFloor counts, at each refusal, the permits that may have been held. One
// whose release is in doubt may last for its ttl.
func (v view) permitFloor() error {
	for _, refused := range v.Calls {
		if refused.Answer != atCapacity || !v.calm(refused) {
			continue
		}
		held := v.count(func(c Call) bool {
			end := max(c.To, c.Release.To)
			if doubt := v.inOutage(Span{c.From, end}); c.Answer == atCapacity && !doubt {
				return false
			} else if doubt || !c.Released {
				end += v.TTL + v.delay
			}
			return refused.overlaps(Span{c.From, end})
		})
		if held < int64(v.Cap) {
			return fmt.Errorf("node %d refused with at most %d of %d held, %v", refused.Node, held, v.Cap, refused.Span)
		}
	}
	return nil
}
