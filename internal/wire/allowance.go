package wire

import (
	"context"
	"time"
)

// AllowanceStore holds counts per period.
type AllowanceStore interface {
	Health
	// Draw settles this node's use of an allowance, and fetches more of it. answered
	// is the Seq of its last draw on it that had a reply, by which Redis notices
	// lost writes.
	Draw(ctx context.Context, d Draw, answered uint64) (Drawn, error)
	// Losses names, for each shard, a loss of its data that no node has made good,
	// or "". Pass a result back once budgets are rebuilt; a loss since then has a
	// new name.
	Losses(ctx context.Context, mended []string) (losses []string, found bool, err error)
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
