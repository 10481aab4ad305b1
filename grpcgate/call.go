package grpcgate

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

// aliasHeader is in lower case, as metadata is.
var aliasHeader = strings.ToLower(httpwire.AliasHeader)

func (i *Interceptor) admit(ctx context.Context, rule Rule) (*admission.Context, error) {
	tenant, err := i.tenant(ctx)
	if err != nil {
		return nil, err
	}
	permit, err := admission.Admit(ctx, i.gate, fairlease.Request{Tenant: tenant, Surface: rule.Surface, Costs: rule.Costs, MaxWait: rule.MaxWait})
	if err != nil {
		return nil, Status(err).Err()
	}
	return &admission.Context{Context: admission.ContextOf(ctx, permit), Tenant: tenant, Permit: permit}, nil
}

func (i *Interceptor) tenant(ctx context.Context) (tenant string, err error) {
	if i.cfg.Tenant != nil {
		tenant, err = i.cfg.Tenant(ctx)
		if _, ok := status.FromError(err); !ok {
			err = status.Error(codes.Unauthenticated, "the call's tenant could not be established")
		}
		return tenant, err
	}
	for _, key := range [...]string{i.cfg.TenantHeader, aliasHeader} {
		for _, id := range metadata.ValueFromIncomingContext(ctx, key) {
			if policy.CheckTenantID(id) != nil || tenant != "" && tenant != id {
				return "", Status(&fairlease.Refusal{Reason: fairlease.InvalidTenant, Dimension: key}).Err()
			}
			tenant = id
		}
	}
	return cmp.Or(tenant, httpwire.DefaultTenant), nil
}

// explain tells the permit of a failure, and blames it on eviction if there was one.
func explain(call *admission.Context, err error) error {
	if status.Code(err) == codes.DeadlineExceeded {
		call.Permit.Fail(context.DeadlineExceeded)
	} else {
		call.Permit.Fail(err)
	}
	if err != nil && call.Permit != nil && errors.Is(context.Cause(call), fairlease.ErrEvicted) {
		return Status(fairlease.ErrEvicted).Err()
	}
	return err
}

// Tenant returns the tenant that a call was admitted for, or "" if ctx is not
// that of such a call.
func Tenant(ctx context.Context) string { return admission.Tenant(ctx) }

// Settle sets the actual costs that replace a call's estimates when its handler
// ends, and reports whether it has a permit to settle. The last call counts. If
// a cost is out of range or on an unknown meter, the estimates stand.
func Settle(ctx context.Context, actual ...fairlease.Cost) bool { return admission.Settle(ctx, actual) }
