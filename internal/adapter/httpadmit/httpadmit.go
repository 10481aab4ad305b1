// Package httpadmit takes an HTTP request through a gate. It is what the
// middleware, the gateway and forward auth have in common.
package httpadmit

import (
	"context"
	"io"
	"net/http"
	"slices"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

// Request is what an HTTP request asks of the gate. Without a Surface it takes
// no permit.
type Request struct {
	fairlease.Request
	// BodyMeter, if set, is charged the body's bytes as they are read.
	BodyMeter   string
	RateHeaders bool
}

// Grant is what an admitted request holds.
type Grant struct {
	// Permit is nil if the request named no surface.
	Permit *fairlease.Permit
	// Context and Body take the place of the request's own.
	Context context.Context
	Body    io.ReadCloser
}

// Admit decides on r, and sets the RateLimit fields in h if they are asked for.
func Admit(gate *fairlease.Gate, h http.Header, r *http.Request, req Request) (Grant, *httpwire.Problem) {
	grant := Grant{Context: r.Context(), Body: r.Body}
	var body *meteredBody
	if req.BodyMeter != "" && r.Body != nil && r.Body != http.NoBody {
		// A cost of nothing turns a tenant in debt away before any byte is read. A
		// length over the cap is put as the cost, for the gate to refuse and count.
		body = newBody(gate, req.Tenant, req.BodyMeter, r.Body)
		probe := fairlease.Cost{Meter: req.BodyMeter}
		if r.ContentLength > body.room {
			probe.Units = min(r.ContentLength, fairlease.MaxUnits)
		}
		req.Costs = append(slices.Clip(req.Costs), probe)
	}

	permit, err := admission.Admit(grant.Context, gate, req.Request)
	d := admission.DecisionOf(err)
	grant.Permit, grant.Context = permit, admission.ContextOf(grant.Context, permit)
	if req.RateHeaders {
		httpwire.SetRateLimit(h, gate, req.Tenant, ratedCosts(req.Request), d)
	}
	if !d.Allowed {
		return Grant{}, httpwire.Refusal(gate, req.Tenant, d)
	}
	if body != nil {
		body.ctx, grant.Body = grant.Context, body
	}
	return grant, nil
}

// ratedCosts lists once each meter that the request draws on.
func ratedCosts(req fairlease.Request) []fairlease.Cost {
	all := req.Costs
	if req.Surface == "query" {
		all = append(slices.Clip(all), fairlease.Cost{Meter: policy.Queries})
	}
	costs := make([]fairlease.Cost, 0, len(all))
	for _, c := range all {
		if !slices.ContainsFunc(costs, func(seen fairlease.Cost) bool { return seen.Meter == c.Meter }) {
			costs = append(costs, c)
		}
	}
	return costs
}
