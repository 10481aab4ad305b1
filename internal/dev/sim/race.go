//go:build race

package sim

import "runtime"

// In Go 1.26 all timers of a bubble share one context of the race detector, which
// can crash when two threads fire timers at once. On one thread they cannot, and
// the detector finds the same races, since it goes by synchronisation.
func init() { runtime.GOMAXPROCS(1) }
