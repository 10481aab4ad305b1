// Package wire says what a node asks of the state that all nodes share, and in
// which messages. Package limiter/redis answers; the node's other parts each take
// the one interface that they need. All of it is here so that it is no part of the
// public API.
package wire

import (
	"errors"
	"log/slog"
	"time"
)

// ErrUnavailable is the error of a call that was not tried, because the breaker
// of its shard is open.
var ErrUnavailable = errors.New("redis is unavailable")

// Store is one node's connection to the shared state. No call takes longer than
// the timeout, and each shard has a breaker: after one failure, calls to that
// shard fail at once until a background probe gets through.
//
// A Store is safe for concurrent use.
type Store interface {
	RateStore
	AllowanceStore
	SlotStore
	TotalsStore
	Directory
	// Close stops the heartbeat and takes this node off the count.
	Close()
}

// Health is what a node knows without I/O.
type Health interface {
	// Self returns what this node says of itself.
	Self() Node
	// Nodes returns the last known number of live nodes, at least 1.
	Nodes() int
	// Upgraded reports whether the last heartbeat found no live node of the first
	// release. It is false until one has been answered.
	Upgraded() bool
	// Shard returns a small number that partitions on the same master share. Calls
	// that are pipelined together should share it, so that a slow master delays
	// only its own tenants.
	Shard(p Partition) int
	// Down reports whether the breaker is open for the shard of p.
	Down(p Partition) bool
	// Degraded reports whether any breaker is open.
	Degraded() bool
	// Errors returns how many calls have failed, probes included.
	Errors() uint64
	// NextSeq returns a number greater than any that it has returned before.
	NextSeq() uint64
}

// Options configures a [Store]. Every field is required.
type Options struct {
	// Prefix starts every key. It must not contain braces.
	Prefix string
	// Timeout bounds each call, whatever the go-redis client's own settings.
	Timeout time.Duration
	// Logger hears of each outage and each recovery, once.
	Logger *slog.Logger
	// StoreID returns the identity of this node's database, if it has one, for
	// other nodes to compare with theirs.
	StoreID func() string
}

// OnFailure says what a node enforces while the store is unreachable.
type OnFailure uint8

// The choices for an outage.
const (
	Defaults OnFailure = iota // the deployment defaults, or a tighter override
	Share                     // this node's part of the tenant's own limit
	Closed                    // nothing is admitted
)

// Partition is a fixed group of tenants whose keys share a hash tag, and so a
// Redis shard. Because the tag is a number that comes first in the key, no
// tenant's name can move a key to another slot.
type Partition uint16

const (
	// Partitions is enough to load a hundred masters evenly, and few enough to
	// look up every partition's master on each heartbeat.
	Partitions = 1024

	// ClusterWide is the partition of the state that belongs to no single tenant.
	ClusterWide Partition = 0
)

// PartitionOf returns the partition of a tenant. It is part of the stored format.
func PartitionOf(tenant string) Partition { return CellOf(tenant).Partition() }
