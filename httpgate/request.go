package httpgate

import (
	"context"
	"errors"
	"net/http"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpadmit"
)

// Tenant returns the tenant that a request was admitted for, or "" if ctx is not
// that of such a request.
func Tenant(ctx context.Context) string { return admission.Tenant(ctx) }

// Settle sets the actual costs that replace a request's estimates when its
// handler ends, and reports whether it has a permit to settle. The last call
// counts. If a cost is out of range or on an unknown meter, the estimates stand.
func Settle(ctx context.Context, actual ...fairlease.Cost) bool { return admission.Settle(ctx, actual) }

// Fail is [fairlease.Permit.Fail] for a request's permit, if it has one. The
// middleware does not look at the response: it knows only if the context has ended.
func Fail(ctx context.Context, err error) { admission.Permit(ctx).Fail(err) }

// WriteError answers with the gate's refusal and returns true, if err came from
// reading a body that the gate cut short. Otherwise it writes nothing.
func WriteError(w http.ResponseWriter, err error) bool {
	cut, ok := errors.AsType[*httpadmit.BodyError](err)
	if ok {
		cut.Problem.Write(w)
	}
	return ok
}
