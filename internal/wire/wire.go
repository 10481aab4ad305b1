// Package wire holds the messages that pass between the gate's internal parts
// and limiter/redis. They are here so that they are no part of the public API.
package wire

import (
	"time"

	"github.com/fairlease/fairlease/internal/fairqueue"
)

// ClusterWide is the partition of the state that belongs to no single tenant.
const ClusterWide = 0

// SlotsCall is one node's call to the slots script. A node has one in flight at
// a time, and numbers them.
type SlotsCall struct {
	Node string `json:"node"`
	Seq  uint64 `json:"seq"`
	// Ack is the last call that was answered. Events of a later one are sent again.
	Ack uint64 `json:"ack"`
	// CutOff says that the node has been unable to reach Redis since then.
	CutOff  bool             `json:"cut_off,omitempty"`
	Leaving bool             `json:"leaving,omitempty"`
	Limits  fairqueue.Limits `json:"limits"`
	Ops     []SlotsOp        `json:"ops"`
}

// Verb is the kind of a [SlotsOp]. Each may be repeated without harm.
type Verb string

// The operations of the slots script.
const (
	Acquire Verb = "acquire" // Claim
	Adopt   Verb = "adopt"   // Claim, and the Epoch in which Redis had it, if any
	Drop    Verb = "drop"    // ID, Cost; nobody is told
	Release Verb = "release" // ID, Tenant, Cost, Actual; for a permit with a ttl
	Renew   Verb = "renew"   // ID, TTL
	Check   Verb = "check"   // ID
	Count   Verb = "count"   // Tenant; ID names the answer
	Evict   Verb = "evict"   // Claim, All; ID names the answer
)

// SlotsOp is one operation. Durations are milliseconds.
type SlotsOp struct {
	Op     Verb        `json:"op"`
	ID     string      `json:"id,omitempty"`
	Tenant string      `json:"tenant,omitempty"`
	Claim  *SlotsClaim `json:"claim,omitempty"`
	Epoch  string      `json:"epoch,omitempty"`
	Cost   *int64      `json:"cost,omitempty"` // nil means the estimate
	Actual string      `json:"actual,omitempty"`
	TTL    int64       `json:"ttl,omitempty"` // zero means the permit's own
	All    bool        `json:"all,omitempty"`
}

// SlotsClaim is a claim, with what Redis needs to end it without its node.
type SlotsClaim struct {
	fairqueue.Claim
	// TTL is what is left of FullTTL. Without one, a claim lives with its node.
	TTL     int64  `json:"ttl"`
	FullTTL int64  `json:"full_ttl,omitempty"`
	Note    string `json:"note,omitempty"`
	Queued  bool   `json:"queued,omitempty"`
	Waited  int64  `json:"waited"`
	Held    int64  `json:"held"`
}

// The statuses that only the script gives.
const (
	Ended   fairqueue.Status = "ended" // to the one node that is to settle the permit
	Gone    fairqueue.Status = "gone"  // to the node that issued it
	Renewed fairqueue.Status = "renewed"
	Alive   fairqueue.Status = "alive"
	Counted fairqueue.Status = "counted"
)

// SlotsEvent is news from the script.
type SlotsEvent struct {
	fairqueue.Event
	TTL int64 `json:"ttl"` // Renewed

	// Ended
	How    string `json:"how"`
	Note   string `json:"note"`
	Actual string `json:"actual"`
	Queued bool   `json:"queued"`
	Waited int64  `json:"waited"`
	Held   int64  `json:"held"`

	// Counted
	Used    []Used `json:"used"`
	Evicted int    `json:"evicted"`
}

// Used is a tenant's work in flight on a surface or a class.
type Used struct {
	Name     string `json:"name"`
	Requests int64  `json:"requests"`
	Units    int64  `json:"units,string"`
}

// SlotsReply answers a [SlotsCall].
type SlotsReply struct {
	// Epoch changes when Redis has lost its data.
	Epoch string
	// Lost says that Redis does not have all that the node has told it.
	Lost   bool
	Events []SlotsEvent
}

// Rebuild says how a [Draw] corrects the counter by its Floor.
type Rebuild string

// Without a Rebuild, the floor counts only if Redis does not know the node.
const (
	Raise Rebuild = "raise" // to the floor, if it is lower
	Set   Rebuild = "set"   // to the floor, plus what nodes hold
)

// Draw is one node's call on an allowance. It is sent again unchanged until it
// has been answered.
type Draw struct {
	Tenant, Name, Period string
	Seq                  uint64
	Limit                int64
	// Change is what the node has spent beyond what it was prepaid, or, below
	// zero, what it hands back.
	Change int64
	// Need is the sum of the requests that wait, and Largest the largest of
	// them, or zero if none may overdraw. Extra is wanted for requests to come.
	Need, Largest, Extra int64
	// Keep is what the node still holds from before.
	Keep    int64
	Floor   int64
	Rebuild Rebuild
	TTL     time.Duration
}

// Drawn answers a [Draw].
type Drawn struct {
	// Grant is prepaid to the node. Overdraft is the part of it over the limit.
	Grant, Overdraft int64
	// Used is the counter, with everything that is prepaid.
	Used int64
}

// Node is what a node says of itself in its heartbeat.
type Node struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	Started  time.Time `json:"started_at"`
	Store    string    `json:"store,omitempty"` // the identity of its database
	Degraded bool      `json:"degraded"`

	// Silent is the time since its last heartbeat, and Live whether that is recent.
	Silent time.Duration `json:"-"`
	Live   bool          `json:"-"`
	Self   bool          `json:"-"`
}

// Holding is one node's lease on a pool.
type Holding struct {
	Node   string
	Tokens int64
	// Flow and Demand are parts of the rate: 1 is all of it.
	Flow, Demand float64
}
