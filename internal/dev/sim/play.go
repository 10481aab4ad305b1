package sim

import (
	"context"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

// DoubtWait is the longest that a gate may keep a caller waiting while it asks Redis.
const DoubtWait = 50 * time.Millisecond

// Decide is a limiter under test: it says whether a node admits a request. It
// may block, and is then called again from other goroutines.
type Decide func(node int, cost int64) bool

// Outcome is the answer to some calls of one arrival. Its Calls counts those
// that got the same answer at the same instant.
type Outcome struct {
	Arrival
	Allowed  bool
	Returned time.Duration // on the same clock as At
	Waited   time.Duration // in the first of the calls; the others took no time
}

// Play offers traffic to a limiter, and returns the outcomes in the order of
// the arrivals. It is open-loop: a call that waits delays only the remaining
// calls of its own arrival.
//
// Calls that wait on one node may wake together. Their order is then up to
// Go's scheduler, as it is in a server.
func Play(traffic Traffic, decide Decide) []Outcome {
	start := beginning()
	rest := traffic
	next := func() (a Arrival, ok bool) {
		if len(rest) == 0 {
			return Arrival{}, false
		}
		a, rest = rest[0], rest[1:]
		return a, true
	}
	outcomes := make([][]Outcome, len(traffic))
	dispatch(start, next, func(index int, a Arrival) { outcomes[index] = a.call(start, decide) })
	return slices.Concat(outcomes...)
}

// call makes the arrival's calls, one after another.
func (a Arrival) call(start time.Time, decide Decide) (outcomes []Outcome) {
	called := time.Since(start)
	for range a.Calls {
		allowed := decide(a.Node, a.Cost)
		returned := time.Since(start)
		if len(outcomes) == 0 || returned != called || allowed != outcomes[len(outcomes)-1].Allowed {
			none := Arrival{At: a.At, Node: a.Node, Cost: a.Cost}
			outcomes = append(outcomes, Outcome{Arrival: none, Allowed: allowed, Returned: returned, Waited: returned - called})
		}
		outcomes[len(outcomes)-1].Calls++
		called = returned
	}
	return outcomes
}

// Verb is one of a gate's ways to ask for units of [Meter] for [Tenant].
type Verb string

// The verbs, named as the methods that they call.
const (
	Admit        Verb = "Admit"
	AdmitAll     Verb = "AdmitAll"
	AdmitContext Verb = "AdmitContext"
	Acquire      Verb = "Acquire"
	Wait         Verb = "Wait" // given up, and so refused, after twice DoubtWait
)

// Verbs lists every verb.
var Verbs = []Verb{Admit, AdmitAll, AdmitContext, Acquire, Wait}

// Ask reports whether the gate admits a request.
func (v Verb) Ask(gate *fairlease.Gate, units int64) bool {
	ctx := context.Background()
	cost := fairlease.Cost{Meter: Meter, Units: units}
	switch v {
	case Admit:
		return gate.Admit(Tenant, Meter, units).Allowed
	case AdmitAll:
		return gate.AdmitAll(Tenant, cost).Allowed
	case AdmitContext:
		return gate.AdmitContext(ctx, Tenant, cost).Allowed
	case Acquire:
		permit, err := gate.Acquire(ctx, fairlease.Request{Tenant: Tenant, Surface: "ingest", Costs: []fairlease.Cost{cost}})
		return err == nil && permit.Release() == nil
	case Wait:
		ctx, cancel := context.WithTimeout(ctx, 2*DoubtWait)
		defer cancel()
		return gate.Wait(ctx, Tenant, Meter, units) == nil
	default:
		panic("sim: no verb " + v)
	}
}
