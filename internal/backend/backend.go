// Package backend declares what the daemon's surfaces are built on. It is
// internal so that package api can gain dependencies without changing what it
// exports.
package backend

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/daemon/drift"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/daemon/reload"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// Backend is what the routes of one listener need. Every field but Envoy and
// RedisLink is required.
type Backend struct {
	Gate *fairlease.Gate
	// Store is the gate's too.
	Store        *sqlstore.Store
	Ledger       *ledger.Ledger
	Watch        *capacity.Watch
	Drift        *drift.Detector
	TenantHeader httpwire.TenantHeader
	Logger       *slog.Logger
	Version      string

	Auth    *auth.Authenticator
	Network auth.Network
	// ReadOnly refuses the provider's writes.
	ReadOnly bool

	// Settings holds the flags, without secrets.
	Settings map[string]string
	// Layers returns the configured policy that is in force.
	Layers func() policyview.Layers
	// Reloads returns the state of what is watched on disk, by name.
	Reloads func() map[string]reload.Status
	// Metrics serves the node's metrics in a Prometheus format.
	Metrics http.Handler
	// Draining reports whether the node has been told to stop.
	Draining func() bool
	// Serving ends when the listener closes, and with it every long wait.
	Serving context.Context

	// Envoy is nil unless the node has rules for it.
	Envoy Envoy
	// RedisLink is nil outside the demo.
	RedisLink Link
}

// Link is a connection that can be cut on purpose.
type Link interface {
	Cut() bool
	SetCut(cut bool)
}

// Envoy is the HTTP side of Envoy's rate limit service.
type Envoy interface {
	ServeJSON(w http.ResponseWriter, r *http.Request, authorize func(tenant string) *httpwire.Problem)
	ServeHealth(w http.ResponseWriter, r *http.Request)
}
