package chaos

import (
	"fmt"
	"slices"

	"github.com/fairlease/fairlease"
)

// group is the nodes that enforce one limit together during a steady phase. Those
// that reach Redis are one group, and each node that does not is a group by itself.
type group struct {
	Span
	nodes []int
	// alone says that this is one node without Redis.
	alone bool
}

func (g group) String() string { return fmt.Sprintf("nodes %v, %v", g.nodes, g.Span) }

// decided reports whether the group certainly made the call's decision.
func (g group) decided(c Call) bool { return g.holds(c.Span) && slices.Contains(g.nodes, c.Node) }

// groups returns the groups of every steady phase. It leaves out nodes that fail
// closed, which enforce no limit, and phases in which it is unknown who had Redis.
func (v view) groups() (groups []group) {
	for _, s := range v.Steady {
		var cutOff []int
		known := true
		for _, o := range v.Outages {
			if o.Certain.holds(s) {
				cutOff = append(cutOff, o.Nodes...)
			} else if o.clip(s).length() > 0 {
				known = false
			}
		}
		if !known {
			continue
		}
		connected := group{Span: s}
		for node := range v.Nodes {
			if !slices.Contains(cutOff, node) {
				connected.nodes = append(connected.nodes, node)
			} else if v.OnFailure != fairlease.FailClosed {
				groups = append(groups, group{Span: s, nodes: []int{node}, alone: true})
			}
		}
		if len(connected.nodes) > 0 {
			groups = append(groups, connected)
		}
	}
	return groups
}

// eachGroup returns a check that holds if check does for every group.
func (v view) eachGroup(check func(group) error) func() error {
	return func() error {
		for _, g := range v.groups() {
			if err := check(g); err != nil {
				return fmt.Errorf("%v: %w", g, err)
			}
		}
		return nil
	}
}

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
