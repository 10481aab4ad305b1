package sim

import (
	"slices"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
)

// drainTime is how long before a node ends it gets its last arrival, so that no
// call is waiting in it.
const drainTime = 250 * time.Millisecond

// Cause is why a node is absent.
type Cause string

const (
	// Stopped is a clean end: the gate is closed.
	Stopped Cause = "stopped"
	// Killed is a sudden end: the link is cut for good, and nothing more is reported.
	Killed Cause = "killed"
	// Frozen is a pause: the node gets no calls, and its link holds messages back.
	//
	// Unlike a frozen process, the gate's goroutines and timers keep running. So
	// this cannot show a stop in the middle of a call, nor calls that overtake
	// overdue timers after the thaw: a lease that a timer ends is ended here. And a
	// message that is held for longer than RedisTimeout degrades the node.
	Frozen Cause = "frozen"
)

// Absence is a time in which a node serves nothing. At its end a frozen node
// goes on, and any other is replaced by a new gate, which serves at once. A
// node that starts late is one that is stopped from the beginning.
//
// The absences of one node must not overlap, and some node must always be left.
type Absence struct {
	Node     int
	Cause    Cause
	From, To time.Duration
}

// Around returns the traffic as it reaches a cluster with absent nodes. What is
// meant for a frozen node arrives at its thaw, and what is meant for one that
// has ended goes to the next node.
func (tr Traffic) Around(nodes int, absences ...Absence) Traffic {
	routed := slices.Clone(tr)
	for i := range routed {
		a := &routed[i]
		for {
			at := slices.IndexFunc(absences, a.meets)
			if at < 0 {
				break
			}
			if absences[at].Cause == Frozen {
				a.At = absences[at].To
			} else {
				a.Node = (a.Node + 1) % nodes
			}
		}
	}
	return Merge(routed)
}

func (a *Arrival) meets(absence Absence) bool {
	from := absence.From
	if absence.Cause != Frozen {
		from -= drainTime
	}
	return a.Node == absence.Node && a.At >= from && a.At < absence.To
}

// Play offers traffic to the cluster as the function [Play] does, while nodes
// come and go. The traffic must have been routed [Traffic.Around] the absences.
func (c *Cluster) Play(traffic Traffic, verb Verb, absences ...Absence) []Outcome {
	// A node comes and goes just before the arrivals of the same instant.
	start := beginning().Add(-time.Nanosecond)
	var absent sync.WaitGroup
	defer absent.Wait()
	for _, absence := range absences {
		absent.Go(func() { c.enact(start, absence) })
	}
	return Play(traffic, func(node int, cost int64) bool {
		gate, _ := c.node(node)
		return verb.Ask(gate, cost)
	})
}

// formerNode is a node that has ended.
type formerNode struct {
	link   *Link
	errors int // while it lived
}

func (c *Cluster) node(index int) (*fairlease.Gate, *Link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Gates[index], c.Links[index]
}

func (c *Cluster) enact(start time.Time, absence Absence) {
	time.Sleep(time.Until(start.Add(absence.From)))
	gate, link := c.node(absence.Node)
	former := formerNode{link: link}
	switch absence.Cause {
	case Frozen:
		link.Set(Holding)
		time.Sleep(time.Until(start.Add(absence.To)))
		link.Set(Healthy)
		return
	case Stopped:
		if err := gate.Close(); err != nil {
			c.t.Errorf("closing node %d: %v", absence.Node, err)
		}
		former.errors = c.errorsOf(gate)
	case Killed:
		former.errors = c.errorsOf(gate)
		link.Set(Refusing)
		_ = gate.Close() // it only ends the goroutines: nothing reaches Redis
	}
	time.Sleep(time.Until(start.Add(absence.To)))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.former = append(c.former, former)
	c.Gates[absence.Node], c.Links[absence.Node] = c.start()
}
