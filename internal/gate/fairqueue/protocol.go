// Package fairqueue decides who gets a slot, and who gets the next one.
//
// A claim passes three stages, and holds nothing unless it passes the first two:
// its tenant's own caps, the capacity of the whole service, and the
// deployment-wide guards on reads, writes and units.
//
// At capacity claims wait, in order within each tenant and surface. A freed
// slot goes to the tenant furthest behind its weighted share of service. Tenants
// may be grouped: then a group is picked first, and a tenant within it by the
// same rule. Service is the time that slots are held while others wait, or a
// cost that the claims state. It is estimated at the grant and corrected on
// release. A tenant that starts to wait starts even with those being served,
// so idleness earns no credit. Each pick takes O(log tenants).
//
// [Queue] is this for one process, as a state machine without I/O.
// scripts/lua/slots*.lua is the same for a cluster, and a test holds the two to
// each other; only the script knows of kept slots. The JSON names in this file
// are that script's.
package fairqueue

import "strings"

// The names under which refusals and caps know the limits that are no surface.
const (
	Reads    = "reads"
	Writes   = "writes"
	Units    = "units"
	Capacity = "max_in_flight"
	MaxQueue = "max_queue"
)

// Limits bound all tenants together. Zero means no bound.
type Limits struct {
	MaxInFlight int64 `json:"max_in_flight"`
	MaxQueue    int64 `json:"max_queue"`
	Reads       int64 `json:"reads"`
	Writes      int64 `json:"writes"`
	Units       int64 `json:"units"`
	// ByCost measures service in the claims' costs rather than in time held.
	ByCost bool `json:"by_cost"`
}

// Cap bounds one tenant's work in flight. Zero means no bound.
type Cap struct {
	Requests int64 `json:"requests"`
	Units    int64 `json:"units"`
}

// Terms are what a tenant's policy says of one surface.
type Terms struct {
	SurfaceCap  Cap     `json:"surface_cap"`
	ClassCap    Cap     `json:"class_cap"`
	Weight      float64 `json:"weight"`
	Group       string  `json:"group"`
	GroupWeight float64 `json:"group_weight"`
}

// Patience is what a claim will wait for.
type Patience int

// Each includes the one before. Every claim waits for the guards.
const (
	NoWait Patience = iota
	ForCapacity
	ForOwnCaps
)

// Claim is a request for a slot.
type Claim struct {
	ID      string `json:"id"`
	Tenant  string `json:"tenant"`
	Surface string `json:"surface"`
	// Class is Reads, Writes or empty; see [ClassOf].
	Class string `json:"class"`
	Units int64  `json:"units"`
	// Cost is the estimated service, if that is measured by cost.
	Cost     int64    `json:"cost"`
	Patience Patience `json:"patience"`
	// Passive claims count against their tenant's caps and nothing else, and never
	// wait; see [IsPassive].
	Passive bool `json:"passive,omitempty"`
	Terms
}

// Connections is the surface of a tenant's Postgres connections. Followed by a dot
// and a database's name, it is that of its connections to the database.
const Connections = "pg_connections"

// IsPassive reports whether a surface counts things that are open, not work.
func IsPassive(surface string) bool {
	rest, found := strings.CutPrefix(surface, Connections)
	return found && (rest == "" || rest[0] == '.')
}

// ClassOf returns the class of a surface.
func ClassOf(surface string) string {
	switch surface {
	case "query", "metadata":
		return Reads
	case "ingest", "retention":
		return Writes
	default:
		return ""
	}
}

// Status is what has become of a claim.
type Status string

// A claim is Granted, Refused or Evicted at most once, and maybe Queued and
// Guarded before that.
const (
	Granted Status = "granted"
	Queued  Status = "queued"
	Guarded Status = "guarded" // it has a slot, and waits for a guard
	Refused Status = "refused"
	Evicted Status = "evicted"
)

// Event is news of a claim.
type Event struct {
	ID     string `json:"id"`
	Status Status `json:"status"`
	// Dimension is the limit that the claim waits for, or that refused it.
	Dimension string `json:"dimension,omitempty"`
}
