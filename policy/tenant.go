package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Lifecycle is the state of a tenant. Only an [Active] tenant is admitted.
type Lifecycle string

// The states of a tenant.
const (
	Provisioning Lifecycle = "provisioning"
	Active       Lifecycle = "active"
	Suspended    Lifecycle = "suspended"
	Deleting     Lifecycle = "deleting"
	Deleted      Lifecycle = "deleted"
)

// Tenant is what a [Store] knows of one tenant. With only its ID set, it is an
// active tenant under the defaults.
type Tenant struct {
	ID string
	// Override is the last layer of the tenant's policy.
	Override Policy
	// Lifecycle is [Active] if empty.
	Lifecycle Lifecycle
	// TimeZone, if set, takes the place of [Policy.TimeZone].
	TimeZone string
	// Access says when the tenant is admitted.
	Access Access
	// Resources lists what requests may name, such as models. Empty allows all.
	Resources []string
	// StorageLimit is the most bytes that the tenant may store. Zero is unset.
	StorageLimit Amount
	// TermStart is when the tenant's [Term] budgets were last reset, if ever.
	TermStart time.Time
}

// Validate reports every value of t that is out of range, as [Policy.Validate] does.
func (t Tenant) Validate() error {
	return errors.Join(slices.Concat(
		at("id", CheckTenantID(t.ID)),
		at("override", t.Override.Validate()),
		at("lifecycle", checkChoice(t.Lifecycle, Provisioning, Active, Suspended, Deleting, Deleted)),
		at("time_zone", checkTimeZone(t.TimeZone)),
		t.Access.problems("access."),
		checkList("resources", t.Resources, maxEntries, func(name, path string) []error {
			if name == "" {
				return at(path, errors.New("is empty"))
			}
			return at(path, checkText(name))
		}),
		t.StorageLimit.problems("storage_limit"),
	)...)
}

func checkList[V any](path string, list []V, limit int, problems func(v V, path string) []error) []error {
	if len(list) > limit {
		return at(path, fmt.Errorf("has %d entries; the most is %d", len(list), limit))
	}
	var errs []error
	for i, v := range list {
		errs = append(errs, problems(v, fmt.Sprintf("%s[%d]", path, i))...)
	}
	return errs
}

// Store holds tenants outside the process, usually in a database. It must be
// safe for concurrent use.
type Store interface {
	// Fetch returns the tenants with the given ids, in any order. Ids with
	// nothing stored are left out.
	Fetch(ctx context.Context, ids []string) ([]Tenant, error)
}

// Feed is implemented by a [Store] that can say what has changed. Nodes poll it
// several times a second, so finding nothing new must be cheap.
type Feed interface {
	// Changes returns the next page of changes after a revision; 0 starts at the
	// beginning. No change may become visible after one with a higher revision.
	//
	// A store whose own revision is below after, as when it has been restored
	// from a backup, starts again from 0.
	Changes(ctx context.Context, after int64) (Changes, error)
}

// Changes is one page of a [Feed].
type Changes struct {
	// Tenants holds the present state of at most 1000 changed tenants, in
	// revision order. A tenant with nothing stored any more has only its ID.
	Tenants []Tenant
	// Capacity is the stored override if that has changed, and otherwise nil. It
	// points to a zero Capacity if the override was cleared.
	Capacity *Capacity
	// Revision is where the next call continues. It is lower than the revision
	// asked for if the feed has started again.
	Revision int64
	// More says that another page is ready.
	More bool
}
