package grpcgate

import (
	"context"
	"errors"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/fairlease/fairlease"
)

// evictedRetry is the gate's own advice to a caller who found no slot.
const evictedRetry = time.Second

// Status returns the gRPC form of an error from a gate, for handlers that call
// the gate themselves. A refusal carries an ErrorInfo with its reason and
// dimension and, if waiting can help, a RetryInfo. A nil error is OK.
func Status(err error) *status.Status {
	refusal, refused := errors.AsType[*fairlease.Refusal](err)
	switch {
	case errors.Is(err, fairlease.ErrEvicted):
		refusal = &fairlease.Refusal{Reason: fairlease.CapacityExceeded, RetryAfter: evictedRetry}
	case !refused || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err)
	}

	info := &errdetails.ErrorInfo{Domain: "fairlease", Reason: string(refusal.Reason)}
	if refusal.Dimension != "" {
		info.Metadata = map[string]string{"dimension": refusal.Dimension}
	}
	details := []protoadapt.MessageV1{info}
	if refusal.RetryAfter > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(refusal.RetryAfter)})
	}
	plain := status.New(codeOf(refusal.Reason), err.Error())
	if detailed, err := plain.WithDetails(details...); err == nil {
		return detailed
	}
	return plain
}

func codeOf(reason fairlease.Reason) codes.Code {
	switch reason {
	case fairlease.RateLimited, fairlease.CapacityExceeded, fairlease.BudgetExhausted:
		return codes.ResourceExhausted
	case fairlease.TenantInactive, fairlease.ResourceNotAllowed:
		return codes.PermissionDenied
	case fairlease.StoreUnavailable:
		return codes.Unavailable
	default:
		return codes.InvalidArgument
	}
}
