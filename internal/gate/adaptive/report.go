package adaptive

import "time"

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
