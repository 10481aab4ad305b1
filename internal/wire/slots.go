package wire

import (
	"context"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
)

// SlotStore holds the claims of the whole deployment, on the shard of [ClusterWide].
type SlotStore interface {
	Health
	// Slots makes this node's next call.
	Slots(ctx context.Context, call SlotsCall) (SlotsReply, error)
	// AwaitBell waits a while for another node to leave urgent mail for this one,
	// and reports whether it has. A failure opens no breaker: the mail also comes
	// with the next call.
	AwaitBell(ctx context.Context) (rung bool, err error)
}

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
	Acquire Verb = "acquire" // Claim, Keep, Now
	Adopt   Verb = "adopt"   // Claim, and the Epoch in which Redis had it, if any; it is no longer kept
	Drop    Verb = "drop"    // ID, Cost; nobody is told
	Release Verb = "release" // ID, Tenant, Cost, Actual; for a permit with a ttl
	Bury    Verb = "bury"    // ID of a permit with a ttl that has been settled; it may not come back
	Renew   Verb = "renew"   // ID, TTL
	Check   Verb = "check"   // ID
	Count   Verb = "count"   // Tenant, Now; ID names the answer
	Evict   Verb = "evict"   // Claim, All, Now; ID names the answer
	Idle    Verb = "idle"    // Tenant, Idle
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
	Idle   *IdleSlots  `json:"idle,omitempty"`
	// Keep asks for leave to use the slot for further requests, until it is recalled.
	Keep bool `json:"keep,omitempty"`
	// Now forbids the answer [Deferred]. Kept slots then count as in use.
	Now bool `json:"now,omitempty"`
}

// IdleSlots is how many of a node's kept slots on a surface are idle at one moment.
type IdleSlots struct {
	Surface string `json:"surface"`
	Class   string `json:"class"`
	Slots   int    `json:"slots"`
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
	// Deferred says that an operation did nothing, because kept slots that may be idle
	// would decide its result. They have been recalled, and it is to be sent again.
	Deferred fairqueue.Status = "deferred"
	// Recall tells a node to drop its kept slots that are idle, and to adopt the others.
	Recall fairqueue.Status = "recall"
)

// SlotsEvent is news from the script.
type SlotsEvent struct {
	fairqueue.Event
	TTL int64 `json:"ttl"` // Renewed

	Kept      bool   `json:"kept"`      // Granted: the node may keep the slot
	Recalling bool   `json:"recalling"` // Guarded: kept slots may be what fills the guard
	Tenant    string `json:"tenant"`    // Recall: whose slots; empty means everyone's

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
