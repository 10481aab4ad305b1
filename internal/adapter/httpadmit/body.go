package httpadmit

import (
	"context"
	"io"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

// maxRead bounds the debt that one read of a body can cause.
const maxRead = 64 << 10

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
		b.err = &BodyError{Problem: httpwire.Refusal(b.gate, b.tenant, admission.DecisionOf(refusal)), refusal: refusal}
		return 0, b.err
	}
	return n, err
}
