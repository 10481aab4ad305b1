package admission

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/fairlease/fairlease"
)

// Context is the context of an admitted request. Being its own value saves an
// allocation.
type Context struct {
	context.Context
	Tenant string
	// Permit is nil if the request named no surface.
	Permit *fairlease.Permit

	actual atomic.Pointer[[]fairlease.Cost]
}

type (
	tenantKey struct{}
	holderKey struct{} // skips inner adapters that hold no permit
)

// Value finds c for the functions of this package.
func (c *Context) Value(key any) any {
	if key == (tenantKey{}) || key == (holderKey{}) && c.Permit != nil {
		return c
	}
	return c.Context.Value(key)
}

// Release releases the permit, if there is one, with the costs given to [Settle].
// If those are not valid, the estimates stand.
func (c *Context) Release() {
	var actual []fairlease.Cost
	if p := c.actual.Load(); p != nil {
		actual = *p
	}
	_ = c.Permit.Release(actual...)
}

// Tenant returns the tenant of the innermost [Context] in ctx, or "".
func Tenant(ctx context.Context) string {
	if c, ok := ctx.Value(tenantKey{}).(*Context); ok {
		return c.Tenant
	}
	return ""
}

// Permit returns the innermost permit in ctx, or nil.
func Permit(ctx context.Context) *fairlease.Permit {
	if c, ok := ctx.Value(holderKey{}).(*Context); ok {
		return c.Permit
	}
	return nil
}

// Settle sets the actual costs of the innermost permit in ctx, and reports whether
// there is one.
func Settle(ctx context.Context, actual []fairlease.Cost) bool {
	c, ok := ctx.Value(holderKey{}).(*Context)
	if ok {
		c.actual.Store(new(slices.Clone(actual)))
	}
	return ok
}
