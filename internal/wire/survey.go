package wire

import "time"

// Survey is what the capacity watch reads of all tenants at once. Both maps are
// keyed by tenant.
type Survey struct {
	// Admitted is the running total of units by meter.
	Admitted map[string]map[string]int64
	// InFlight is the permits held, by surface and by class.
	InFlight map[string]map[string]int64
}

// Turn answers a node that asks whether to take the next sample.
type Turn struct {
	// Yours is set for one node in each interval.
	Yours bool
	// Now is the time on the clock of Redis.
	Now time.Time
	// Sample is the latest one, unless the node has it already.
	Sample []byte
}
