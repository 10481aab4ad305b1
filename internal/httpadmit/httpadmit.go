// Package httpadmit takes an HTTP request through a gate. It is what the
// middleware and the gateway have in common.
package httpadmit

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/policy"
)

// maxRead bounds the debt that one read of a body can cause.
const maxRead = 64 << 10

// Request is what an HTTP request asks of the gate. Without a Surface it takes
// no permit, and with no costs either the gate is not asked.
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

	d := fairlease.Decision{Allowed: true}
	if req.Surface != "" {
		var err error
		if grant.Permit, err = gate.Acquire(grant.Context, req.Request); err != nil {
			d = decisionOf(err)
		} else {
			grant.Context = grant.Permit.Context()
		}
	} else if len(req.Costs) > 0 {
		d = gate.AdmitContext(grant.Context, req.Tenant, req.Costs...)
	}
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

func decisionOf(err error) fairlease.Decision {
	if r, ok := errors.AsType[*fairlease.Refusal](err); ok {
		return fairlease.Decision{Reason: r.Reason, Dimension: r.Dimension, RetryAfter: r.RetryAfter}
	}
	return fairlease.Decision{Reason: fairlease.StoreUnavailable}
}

// BodyError ends a body that the gate refused part of the way through.
type BodyError struct {
	Problem *httpwire.Problem
	refusal error
}

func (e *BodyError) Error() string { return e.refusal.Error() }

// Unwrap returns the [*fairlease.Refusal].
func (e *BodyError) Unwrap() error { return e.refusal }

// meteredBody holds back what it has read until the gate admits it, so that an
// upload over the rate slows down instead of breaking off.
type meteredBody struct {
	io.ReadCloser
	ctx           context.Context
	gate          *fairlease.Gate
	tenant, meter string
	room          int64 // left under the request cap
	step          int64 // the largest read
	err           error
}

func newBody(gate *fairlease.Gate, tenant, meter string, body io.ReadCloser) *meteredBody {
	b := &meteredBody{ReadCloser: body, gate: gate, tenant: tenant, meter: meter, room: fairlease.MaxUnits, step: maxRead}
	effective := gate.Policy(tenant)
	if most := effective.RequestCaps[meter]; most > 0 {
		b.room = min(b.room, int64(most))
	}
	if rate := effective.Rates[meter]; rate.Mode == policy.Exact && rate.Burst > 0 {
		b.step = min(b.step, int64(rate.Burst)) // more would never pass
	}
	return b
}

func (b *meteredBody) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	n, err := b.ReadCloser.Read(p[:min(int64(len(p)), b.step)])
	if n == 0 {
		return 0, err
	}
	var refusal error
	if b.room -= int64(n); b.room < 0 {
		refusal = &fairlease.Refusal{Reason: fairlease.RequestTooLarge, Dimension: b.meter}
	} else {
		refusal = b.gate.Wait(b.ctx, b.tenant, b.meter, int64(n))
	}
	if refusal != nil {
		b.err = &BodyError{Problem: httpwire.Refusal(b.gate, b.tenant, decisionOf(refusal)), refusal: refusal}
		return 0, b.err
	}
	return n, err
}
