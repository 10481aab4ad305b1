package chaos

import (
	"cmp"
	"slices"
	"time"
)

// view is one tenant's part of a history: its calls, by the time of their
// answers, and the outages that reached it.
type view struct {
	History
	Tenant
	delay time.Duration
}

func (h History) viewOf(t Tenant) view {
	v := view{h, t, h.delay()}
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

// mayBeCutOff reports whether the node may have been without Redis at some time in s.
func (v view) mayBeCutOff(node int, s Span) bool {
	return slices.ContainsFunc(v.Outages, func(o Outage) bool { return slices.Contains(o.Nodes, node) && o.overlaps(s) })
}

// certainlyCutOff reports whether the node was degraded throughout s.
func (v view) certainlyCutOff(node int, s Span) bool {
	return slices.ContainsFunc(v.Outages, func(o Outage) bool { return slices.Contains(o.Nodes, node) && o.Certain.holds(s) })
}
