package sqlstore

import (
	"context"
	"slices"

	"github.com/fairlease/fairlease/policy"
)

// maxNoteBytes has room for a reason and a link.
const maxNoteBytes = 1024

// successors lists where each state may lead. A deleted id can be used again,
// but not by a slip that merely resumes it.
var successors = map[policy.Lifecycle][]policy.Lifecycle{
	policy.Provisioning: {policy.Active, policy.Deleting, policy.Deleted},
	policy.Active:       {policy.Suspended, policy.Deleting, policy.Deleted},
	policy.Suspended:    {policy.Active, policy.Deleting, policy.Deleted},
	policy.Deleting:     {policy.Deleted},
	policy.Deleted:      {policy.Provisioning},
}

// SetLifecycle moves a tenant to a state. A tenant without a record can take any
// state, and the present state can be set again, which only replaces the note. A
// transition that is not allowed is a conflict.
//
// [policy.Deleting] and [policy.Deleted] also remove the tenant's override, gauges
// and crossings, and revoke its tokens. Its record and its audit trail stay.
func (s *Store) SetLifecycle(ctx context.Context, actor, id string, to policy.Lifecycle, note string) (Tenant, error) {
	if to == "" {
		return Tenant{}, refuse(ErrInvalid, "lifecycle: is empty")
	}
	if err := invalid(policy.Tenant{ID: id, Lifecycle: to}.Validate(), checkText("note", note, maxNoteBytes)); err != nil {
		return Tenant{}, err
	}
	return s.editTenant(ctx, actor, id, "tenant.lifecycle", func(t *Tenant) error {
		err := t.moveTo(to)
		t.Note = note
		return err
	})
}

func (t *Tenant) moveTo(to policy.Lifecycle) error {
	if to == t.Lifecycle {
		return nil
	}
	if allowed := successors[t.Lifecycle]; t.Lifecycle != "" && !slices.Contains(allowed, to) {
		return refuse(ErrConflict, "tenant %q is %s and cannot become %s; it can become one of %q", t.ID, t.Lifecycle, to, allowed)
	}
	t.Lifecycle, t.LifecycleAt, t.Note = to, t.UpdatedAt, ""
	return nil
}

func isDeleted(l policy.Lifecycle) bool { return l == policy.Deleting || l == policy.Deleted }

// dismantle takes away what a deleted tenant must not keep.
func (w *writer) dismantle(tenant string) error {
	if err := w.deleteOverride(tenant); err != nil {
		return err
	}
	if err := w.clearGauges(tenant); err != nil {
		return err
	}
	return w.withdrawGrants(tenant)
}

// refuseDeleted keeps a deleted tenant from regaining what was dismantled.
func (c conn) refuseDeleted(tenant string) error {
	t, err := loadTenants.one(c, tenant)
	if t != nil && isDeleted(t.Lifecycle) {
		return refuse(ErrConflict, "tenant %q is %s; once deleted, it can be set to %s again", tenant, t.Lifecycle, policy.Provisioning)
	}
	return err
}
