// Package backend declares what the daemon's surfaces are built on. It is
// internal so that package api can gain dependencies without changing what it
// exports.
package backend

import (
	"net/http"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/httpwire"
)

// Backend is what the routes of one listener need. Every field is required.
type Backend struct {
	Gate         *fairlease.Gate
	TenantHeader httpwire.TenantHeader
	// Metrics serves the node's metrics in a Prometheus format.
	Metrics http.Handler
	// Trusted lets the listener's callers act for any tenant, without a token.
	Trusted bool
	// Draining reports whether the node has been told to stop.
	Draining func() bool
}
