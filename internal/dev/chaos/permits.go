package chaos

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// certainlyHeld returns the permits that had been granted at a time, and neither
// given back nor expired.
func (v view) certainlyHeld(at time.Duration) (held []Call) {
	for _, c := range v.Calls {
		if c.Answer == Allowed && c.To <= at && at < min(c.Release.From, c.From+v.TTL) {
			held = append(held, c)
		}
	}
	return held
}

// permitCeiling counts the permits of all nodes at each grant, also while an
// outage begins or ends.
func (v view) permitCeiling() error {
	for _, granted := range v.Calls {
		if granted.Answer != Allowed {
			continue
		}
		held, since := v.certainlyHeld(granted.To), granted.From
		for _, c := range held {
			since = min(since, c.From)
		}
		most := int64(v.Cap)
		for _, o := range v.Outages {
			if o.overlaps(Span{since, granted.To}) {
				most += int64(len(o.Nodes)) * v.partAlone(int64(v.Cap))
			}
		}
		if int64(len(held)) > most {
			return fmt.Errorf("%d permits were held at %v, over %d", len(held), granted.To, most)
		}
	}
	return nil
}

func (v view) capOf(g group) int64 {
	if g.alone {
		return v.partAlone(int64(v.Cap))
	}
	return int64(v.Cap)
}

// groupPermitCeiling holds the permits that a group granted to the group's own cap.
func (v view) groupPermitCeiling(g group) error {
	for _, granted := range v.Calls {
		if granted.Answer != Allowed || !g.decided(granted) {
			continue
		}
		held := slices.DeleteFunc(v.certainlyHeld(granted.To), func(c Call) bool { return !g.decided(c) })
		if int64(len(held)) > v.capOf(g) {
			return fmt.Errorf("%d permits were held at %v, over %d", len(held), granted.To, v.capOf(g))
		}
	}
	return nil
}

// permitFloor counts, at each refusal, the permits that the group may have taken
// to be held.
func (v view) permitFloor(g group) error {
	var taken []Span
	for _, c := range v.Calls {
		if s, counts := v.mayTakeASlot(g, c); counts {
			taken = append(taken, s)
		}
	}
	for _, refused := range v.Calls {
		if refused.Answer != atCapacity || !g.decided(refused) {
			continue
		}
		var held int64
		for _, s := range taken {
			if s.overlaps(refused.Span) {
				held++
			}
		}
		if held < v.capOf(g) {
			return fmt.Errorf("node %d refused with at most %d of %d held, %v", refused.Node, held, v.capOf(g), refused.Span)
		}
	}
	return nil
}

// mayTakeASlot reports whether a call may count against the group's cap, and when.
func (v view) mayTakeASlot(g group, c Call) (_ Span, counts bool) {
	life := Span{c.From, max(c.To, c.Release.To)}
	untilExpiry := Span{life.From, life.To + v.TTL + v.delay}
	refused := c.Answer == atCapacity
	switch {
	case g.alone && !slices.Contains(g.nodes, c.Node):
		return Span{}, false // a node without Redis knows only its own permits
	case !g.alone && v.certainlyCutOff(c.Node, life) && (refused || c.Released):
		return Span{}, false // Redis never heard of it
	case !g.alone && v.mayBeCutOff(c.Node, life):
		// Redis may have missed the release, or granted what the node then refused.
		return untilExpiry, true
	case c.Released:
		return life, true
	default:
		return untilExpiry, !refused
	}
}

// permitLoad checks that the workers asked for more than the group would grant.
func (v view) permitLoad(g group) error {
	if v.count(func(c Call) bool { return g.decided(c) && c.Answer == atCapacity }) == 0 {
		return errors.New("no permit was refused, so the cap was not shown to hold")
	}
	return nil
}
