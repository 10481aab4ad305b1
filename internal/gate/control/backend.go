package control

import (
	"context"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// Backend is the adaptive limiter of one instance behind a surface, on this node.
type Backend struct {
	Surface, Name string
	adaptive.Snapshot
}

// Adaptive is the gate's side of adaptive concurrency.
type Adaptive interface {
	// Backends returns the backends used lately, sorted by surface and name.
	Backends() []Backend
	// OnThrottle adds a listener for each throttle that starts or is lifted. It must
	// be quick, and must not change the capacity or close the gate.
	OnThrottle(listener func(surface, backend string, e adaptive.Event))
	// ReleaseAs is Release with the work's outcome, for which Release says OK. Limiters
	// are per node, so it counts only on the node that issued the permit. A permit
	// that ends elsewhere, or expires, is no sample.
	ReleaseAs(ctx context.Context, id string, actual []Cost, outcome adaptive.Outcome) error
	// Report notes the outcome and the bytes in of a *fairlease.Permit, for its release.
	Report(permit any, outcome adaptive.Outcome, bytesIn int64)
}
