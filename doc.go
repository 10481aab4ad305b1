// Package fairlease keeps one tenant from hurting the others on a service that
// runs as many replicas.
//
// A [Gate] decides from memory, in nanoseconds, and asks Redis only when it is in
// doubt. Each tenant's rate holds over all replicas as if one bucket decided,
// however its traffic is spread. If Redis is unreachable, each replica goes on alone.
//
//	gate, err := fairlease.New(fairlease.Config{Redis: rdb})
//	if err != nil {
//		return err
//	}
//	defer gate.Close()
//
//	if d := gate.Admit("acme", "results_ingested", 250); !d.Allowed {
//		// Shed the batch. d.Reason says why, and d.RetryAfter for how long.
//	}
//
// Limits are described in package [github.com/fairlease/fairlease/policy].
package fairlease
