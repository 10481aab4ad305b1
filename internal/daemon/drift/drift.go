// Package drift notices nodes that share a Redis but not a database. A write to
// one of them would never reach the others.
package drift

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// Advice says what is wrong, and how to mend it.
const Advice = "the nodes on this Redis use different databases, so a write would reach only some of them; " +
	"give every node the same --postgres"

// checkEvery keeps the verdict fresh for when Redis goes away. A check lists all
// nodes, so a large fleet pauses for longer, and makes ten a second in all.
const checkEvery, pausePerNode = 2 * time.Second, 100 * time.Millisecond

// Detector is safe for concurrent use. Its exported fields are required.
type Detector struct {
	Nodes func(context.Context) ([]wire.Node, error)
	// StoreID returns the identity of this node's database, or "".
	StoreID func() string
	Logger  *slog.Logger

	drifting atomic.Bool
	listed   atomic.Int64
}

// Drifting returns the last verdict.
func (d *Detector) Drifting() bool { return d.drifting.Load() }

// Check reports whether live nodes name different databases. Those that name
// none do not count. While Redis is unreachable the last verdict stands.
func (d *Detector) Check(ctx context.Context) bool {
	nodes, err := d.Nodes(ctx)
	if err == nil {
		d.listed.Store(int64(len(nodes)))
	}
	own := d.StoreID()
	if err != nil || own == "" {
		return d.Drifting()
	}
	drifting := slices.ContainsFunc(nodes, func(n wire.Node) bool { return n.Live && !n.Self && n.Store != "" && n.Store != own })
	switch was := d.drifting.Swap(drifting); {
	case drifting && !was:
		d.Logger.Warn("policy writes are refused: " + Advice)
	case was && !drifting:
		d.Logger.Info("all nodes use one database again")
	}
	return drifting
}

// Run checks until ctx ends.
func (d *Detector) Run(ctx context.Context) {
	for more := true; more; more = await.Sleep(ctx, max(checkEvery, time.Duration(d.listed.Load())*pausePerNode)) {
		d.Check(ctx)
	}
}
