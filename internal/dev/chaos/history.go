// Package chaos judges what the clients of a deployment were told, against
// docs/guarantees.md. Its tests put real daemons through faults, and ask it.
//
// A client knows only that a decision fell between its sending and its receiving.
// Bounds take the reading of those two times that favours the limiter. Slowness is
// excused only by stalls of the machine, which are measured apart from the product.
// A run with too many of them is inconclusive.
package chaos

import (
	"fmt"
	"time"

	"github.com/fairlease/fairlease"
)

// Span is a stretch of time, from the start of a run.
type Span struct{ From, To time.Duration }

func (s Span) overlaps(o Span) bool { return s.From <= o.To && o.From <= s.To }
func (s Span) holds(o Span) bool    { return s.From <= o.From && o.To <= s.To }
func (s Span) clip(o Span) Span     { return Span{max(s.From, o.From), min(s.To, o.To)} }
func (s Span) length() time.Duration {
	return max(s.To-s.From, 0)
}

func (s Span) String() string { return fmt.Sprintf("%.3fs to %.3fs", s.From.Seconds(), s.To.Seconds()) }

// Role is what a tenant does, and so what is promised to it.
type Role uint8

// The roles.
const (
	Noisy   Role = iota // far over its rate
	Modest              // far under its rate
	Spender             // uses up a budget
	Worker              // wants more permits than its cap
)

// Tenant is a client of every node.
type Tenant struct {
	ID   string
	Role Role
	// Cost is the units of each request, and Budget a Spender's limit.
	Cost, Budget int64
}

// Answer is a problem code, or one of two other ends of a call.
type Answer string

// The answers that are not problems.
const (
	Allowed Answer = "allowed"
	// Unknown is a call that got no answer, and may or may not have been decided.
	Unknown Answer = "unknown"
)

const (
	unavailable  = Answer(fairlease.StoreUnavailable)
	exhausted    = Answer(fairlease.BudgetExhausted)
	atCapacity   = Answer(fairlease.CapacityExceeded)
	rateLimited  = Answer(fairlease.RateLimited)
	shuttingDown = Answer("shutting_down")
)

// Call is one request, from its sending to its answer.
type Call struct {
	Span
	Node   int
	Tenant string
	Answer Answer
	// Release is the call that gave a permit back, and Released whether it was confirmed.
	Release  Span
	Released bool
}

// Outage is a time in which some nodes may be without Redis.
type Outage struct {
	// Span starts before the fault, and ends once all have recovered.
	Span
	// Certain is the part in which the nodes had reported that they were degraded.
	Certain Span
	Nodes   []int
	// Spared are the tenants whose shard stayed up.
	Spared []string
	// Emptied says that Redis lost its data, or its latest writes.
	Emptied bool
}

// Absence is a time in which a node may not answer.
type Absence struct {
	Span
	Node   int
	Killed bool
}

// Freeze is a time in which a node was suspended. It answers afterwards.
type Freeze struct {
	Span
	Node int
}

// Start is the moment at which a node began to listen.
type Start struct {
	At   time.Duration
	Node int
}

// Limits is the deployment, as it is meant to be.
type Limits struct {
	Nodes       int
	Rate, Burst float64
	Cap         int
	TTL         time.Duration // of a permit
	OnFailure   fairlease.FailureMode
	// RedisTimeout is the nodes' setting, and RedisLatency what the test adds to a round trip.
	RedisTimeout, RedisLatency time.Duration
}

// History is all that is known of a run.
type History struct {
	Limits
	Tenants  []Tenant
	Calls    []Call
	Outages  []Outage
	Absences []Absence
	Freezes  []Freeze
	Starts   []Start
	Stalls   Stalls
	// Steady are the times with no change under way, in which floors hold too.
	Steady []Span
}
