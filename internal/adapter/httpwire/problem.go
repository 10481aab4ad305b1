// Package httpwire is how a gate's decisions look in HTTP: RFC 9457 problems,
// Retry-After, the RateLimit fields and the tenant header.
//
// It depends only on the library, so that middleware can answer as the daemon
// does without linking it.
package httpwire

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

// Code is the stable name of a problem. Every [fairlease.Reason] is one.
type Code string

// The codes that are not the gate's.
const (
	InvalidRequest   = Code(fairlease.InvalidRequest)
	InvalidTenant    = Code(fairlease.InvalidTenant)
	BodyTooLarge     = Code("body_too_large")
	Unauthorized     = Code("unauthorized")
	Forbidden        = Code("forbidden")
	Conflict         = Code("conflict")
	StoreDrift       = Code("store_drift")
	StoreUnavailable = Code(fairlease.StoreUnavailable)
	NoSnapshot       = Code("capacity_snapshot_unavailable")
	NotFound         = Code("not_found")
	MethodNotAllowed = Code("method_not_allowed")
	ShuttingDown     = Code("shutting_down")
	BadGateway       = Code("bad_gateway")
)

// Status returns the HTTP status that goes with c.
func (c Code) Status() int {
	switch c {
	case Code(fairlease.RateLimited), Code(fairlease.CapacityExceeded):
		return http.StatusTooManyRequests
	case StoreUnavailable, NoSnapshot, ShuttingDown:
		return http.StatusServiceUnavailable
	case Code(fairlease.RequestTooLarge), Code(fairlease.UnknownMeter), Code(fairlease.UnknownSurface), InvalidTenant, InvalidRequest:
		return http.StatusBadRequest
	case Code(fairlease.BudgetExhausted), Code(fairlease.TenantInactive), Code(fairlease.ResourceNotAllowed), Forbidden:
		return http.StatusForbidden
	case Conflict, StoreDrift:
		return http.StatusConflict
	case BodyTooLarge:
		return http.StatusRequestEntityTooLarge
	case Unauthorized:
		return http.StatusUnauthorized
	case NotFound:
		return http.StatusNotFound
	case MethodNotAllowed:
		return http.StatusMethodNotAllowed
	case BadGateway:
		return http.StatusBadGateway
	default:
		return http.StatusInternalServerError
	}
}

// Problem is the body of an error. It has no "type", which RFC 9457 reads as
// about:blank: Code is what tells problems apart.
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   Code   `json:"code"`
	Detail string `json:"detail"`

	// Allowed is always false, so that a caller can test one field in any answer.
	Allowed   bool   `json:"allowed"`
	Tenant    string `json:"tenant,omitempty"`
	Dimension string `json:"dimension,omitempty"`

	// Limit is the tenant's whole rate on Dimension, in units every PerSeconds.
	Limit      int64   `json:"limit,omitempty"`
	PerSeconds float64 `json:"per_seconds,omitempty"`
	// MaxUnits is the most of Dimension that one request may cost.
	MaxUnits int64 `json:"max_units,omitempty"`
	// Budget is what the tenant may spend of Dimension in each Period. ResetsAt is
	// when the next begins, and absent if the calendar does not say.
	Budget   int64         `json:"budget,omitempty"`
	Period   policy.Period `json:"period,omitempty"`
	ResetsAt time.Time     `json:"resets_at,omitzero"`

	// Both forms of the wait are rounded up, and absent if waiting cannot help.
	RetryAfterSeconds int64 `json:"retry_after_seconds,omitempty"`
	RetryAfterMillis  int64 `json:"retry_after_ms,omitempty"`
}

// Problemf returns a problem whose detail is formatted as by [fmt.Sprintf]. If
// its status invites a retry, it advises one after a second.
func Problemf(code Code, format string, args ...any) *Problem {
	status := code.Status()
	p := &Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		p.setRetryAfter(time.Second)
	}
	return p
}

func (p *Problem) setRetryAfter(wait time.Duration) {
	p.RetryAfterSeconds, p.RetryAfterMillis = roundUp(wait, time.Second), roundUp(wait, time.Millisecond)
}

// Write sends p as the whole response.
func (p *Problem) Write(w http.ResponseWriter) {
	h := w.Header()
	h.Set("Content-Type", "application/problem+json")
	if p.RetryAfterSeconds > 0 {
		h.Set("Retry-After", strconv.FormatInt(p.RetryAfterSeconds, 10))
	}
	if p.Code == Unauthorized {
		h.Set("WWW-Authenticate", `Bearer realm="fairlease"`)
	}
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // fails only if the client has gone
}

// roundUp returns the number of whole units that cover d.
func roundUp(d, unit time.Duration) int64 {
	if d <= 0 {
		return 0
	}
	return int64((d-1)/unit) + 1
}
