package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

// view is one tenant's part of a history: its calls, by the time of their
// answers, and the outages that reached it.
type view struct {
	History
	Tenant
	delay time.Duration
}

func (h History) viewOf(t Tenant) view {
	v := view{h, t, h.Delay()}
	v.Calls = slices.DeleteFunc(slices.Clone(h.Calls), func(c Call) bool { return c.Tenant != t.ID })
	slices.SortFunc(v.Calls, func(a, b Call) int { return cmp.Compare(a.To, b.To) })
	v.Outages = slices.DeleteFunc(slices.Clone(h.Outages), func(o Outage) bool { return slices.Contains(o.Spared, t.ID) })
	return v
}

func (v view) count(match func(Call) bool) (n int64) {
	for _, c := range v.Calls {
		if match(c) {
			n++
		}
	}
	return n
}

func (v view) inOutage(s Span) bool {
	return slices.ContainsFunc(v.Outages, func(o Outage) bool { return o.overlaps(s) })
}

// calm reports whether the call met a deployment that was steady and whole.
func (v view) calm(c Call) bool {
	return !v.inOutage(c.Span) && slices.ContainsFunc(v.Steady, func(s Span) bool { return s.holds(c.Span) })
}

// answers checks that each call ended in a way that its moment permits.
func (v view) answers() error {
	if v.count(func(c Call) bool { return c.Answer == Allowed }) == 0 {
		return errors.New("nothing was allowed, so nothing was tested")
	}
	refusal := map[Role]Answer{Noisy: rateLimited, Modest: rateLimited, Spender: exhausted, Worker: atCapacity}[v.Role]
	for _, c := range v.Calls {
		var mayClose, mustClose bool
		for _, o := range v.Outages {
			if v.OnFailure == fairlease.FailClosed && slices.Contains(o.Nodes, c.Node) {
				mayClose, mustClose = mayClose || o.overlaps(c.Span), mustClose || o.Certain.holds(c.Span)
			}
		}
		absent := slices.ContainsFunc(v.Absences, func(a Absence) bool { return a.Node == c.Node && a.overlaps(c.Span) })
		switch {
		case (c.Answer == Unknown || c.Answer == "shutting_down") && absent, c.Answer == unavailable && mayClose:
		case (c.Answer == Allowed || c.Answer == refusal) && !mustClose:
		default:
			return fmt.Errorf("node %d answered %s, %v", c.Node, c.Answer, c.Span)
		}
	}
	return nil
}
