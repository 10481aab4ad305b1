// Package adaptive finds how much concurrency a backend can take, and which
// tenant to hold back when it slows down.
//
// The decisions are made by state machines on passed-in time: latency (one
// tenant against its own baseline), vegas (the limit), probe (the search for an
// unloaded baseline) and controller, which joins them to a fairqueue.Queue and
// to the throttles. [Limiter] is the one concurrent type. docs/adaptive.md
// describes the behaviour.
package adaptive

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

const (
	// A floor of two keeps a backend busy while one answer is on the wire.
	defaultFloor    = 2
	defaultCeiling  = 1000
	defaultWindow   = 30 * time.Second
	defaultMaxQueue = 20_000

	// A window needs enough points for a fit, and each tenant keeps them all.
	minWindow = 5 * time.Second
	maxWindow = 5 * time.Minute

	// maxTenants bounds the table. Further tenants share the entry named overflow.
	maxTenants = 10_000
	overflow   = ""
)

// Config sets up a [Limiter]. The zero Config works.
type Config struct {
	// Floor and Ceiling bound the limit. The defaults are 2 and 1,000.
	Floor, Ceiling int
	// Window is how long baselines are kept, from 5 s to 5 min. The default is 30 s.
	Window time.Duration
	// MaxQueue bounds the waiting requests. The default is 20,000.
	MaxQueue int
	// DryRun reports the limit and the throttles, and makes nothing wait.
	DryRun bool
}

// Validate reports the first field that is out of range.
func (c Config) Validate() error {
	switch e := c.effective(); {
	case c.Floor < 0 || c.Ceiling < 0 || c.MaxQueue < 0:
		return errors.New("floor, ceiling and max_queue must not be negative")
	case e.Floor > e.Ceiling:
		return fmt.Errorf("floor %d is above ceiling %d", e.Floor, e.Ceiling)
	case e.Window < minWindow || e.Window > maxWindow:
		return fmt.Errorf("window must be from %v to %v", minWindow, maxWindow)
	default:
		return nil
	}
}

func (c Config) effective() Config {
	c.Ceiling = cmp.Or(c.Ceiling, max(defaultCeiling, c.Floor))
	c.Floor = cmp.Or(c.Floor, min(defaultFloor, c.Ceiling))
	c.Window = cmp.Or(c.Window, defaultWindow)
	c.MaxQueue = cmp.Or(c.MaxQueue, defaultMaxQueue)
	return c
}

// Request asks for a slot on the backend.
type Request struct {
	Tenant string
	// Weight is the tenant's share relative to others. Zero means 1.
	Weight float64
	// Share, if set, is the most backend seconds per second that the tenant gets,
	// however healthy the backend is.
	Share float64
	// BytesIn is the size of the request, as far as it is known.
	BytesIn int64
	// MaxWait bounds the wait. Without it only the context does.
	MaxWait time.Duration
	// NoWait refuses a request that would have to wait.
	NoWait bool
}

// Outcome is how a piece of work ended.
type Outcome int

const (
	// OK makes the work's latency a sample.
	OK Outcome = iota
	// Timeout lowers the limit.
	Timeout
	// Failed is for errors and abandoned work, whose latency says nothing.
	Failed
)

// Load is what a tenant asks of the backend.
type Load struct {
	// Concurrency is the most calls in flight at once.
	Concurrency float64 `json:"concurrency"`
	// Queries, BytesIn and BackendSeconds are per second.
	Queries        float64 `json:"queries_per_sec"`
	BytesIn        float64 `json:"bytes_in_per_sec"`
	BackendSeconds float64 `json:"backend_seconds_per_sec"`
}

// Throttle is an automatic limit on one tenant.
type Throttle struct {
	Tenant string    `json:"tenant"`
	Since  time.Time `json:"since"`
	DryRun bool      `json:"dry_run"`
	// Limits follow the tenant's share, which is their BackendSeconds. A zero
	// field is not limited.
	Limits   Load     `json:"limits"`
	Evidence Evidence `json:"evidence"`
}

// Evidence is what was known when a throttle started.
type Evidence struct {
	// Slowdown is the backend's latency as a multiple of its baseline.
	Slowdown float64 `json:"slowdown"`
	// Share is the backend seconds per second that were the tenant's due.
	Share float64 `json:"share"`
	// Load is the tenant's latest, and Baseline its mean over the window.
	Load     Load `json:"load"`
	Baseline Load `json:"baseline"`
	// Correlation is that of the tenant's backend time with the slowdown.
	Correlation float64 `json:"correlation"`
	Fit         Fit     `json:"fit"`
}

// Event is the start or the end of a throttle.
type Event struct {
	Throttle
	Lifted bool   `json:"lifted"`
	Reason Reason `json:"reason"`
}

// Reason says why a throttle started or was lifted.
type Reason string

// The first two start a throttle, and the others lift it.
const (
	TracksSlowdown Reason = "tracks_slowdown"
	AboveShare     Reason = "above_share"
	WithinShare    Reason = "within_share"
	Recovered      Reason = "backend_recovered"
	Reconfigured   Reason = "reconfigured"
)

// Snapshot is the state of a [Limiter].
type Snapshot struct {
	Limit    int     `json:"limit"`
	InFlight int     `json:"in_flight"`
	Waiting  int     `json:"waiting"`
	Slowdown float64 `json:"slowdown"`
	Probing  bool    `json:"probing"`
	DryRun   bool    `json:"dry_run"`
	// Throttles is sorted by tenant.
	Throttles []Throttle `json:"throttles"`
}
