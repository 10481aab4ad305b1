package sqlstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fairlease/fairlease/policy"
)

const (
	// maxLabels is as many as a person can look through.
	maxLabels = 64
	// maxRetentionDays is a century.
	maxRetentionDays = 36_500
)

// Profile is the part of a tenant's record that an operator replaces as a whole.
// Every field is optional.
type Profile struct {
	DisplayName string            `json:"display_name,omitempty"`
	Deployment  string            `json:"deployment,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	// RetentionDays is kept for the service behind the gate to read.
	RetentionDays int `json:"retention_days,omitempty"`

	// These are enforced, as the fields of [policy.Tenant] describe.
	StorageLimit policy.Amount `json:"storage_limit,omitempty"`
	TimeZone     string        `json:"time_zone,omitempty"`
	Access       policy.Access `json:"access,omitzero"`
	Resources    []string      `json:"resources,omitempty"`
}

// Tenant is the record of a managed tenant.
type Tenant struct {
	ID string `json:"id"`
	Profile
	Lifecycle policy.Lifecycle `json:"lifecycle"`
	// Note is the reason given for the lifecycle, which began at LifecycleAt.
	Note        string    `json:"note,omitempty"`
	LifecycleAt time.Time `json:"lifecycle_at"`
	// TermStart is zero until the first [Store.ResetTerm].
	TermStart time.Time `json:"term_start,omitzero"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

const tenantColumns = `tenant, display_name, deployment, labels, retention_days, storage_limit, time_zone,
	access, resources, lifecycle, note, lifecycle_at, term_start, created_at, updated_at`

func (t *Tenant) columns() []any {
	return []any{
		&t.ID, &t.DisplayName, &t.Deployment, asJSON(&t.Labels), orNull(&t.RetentionDays), orNull(&t.StorageLimit),
		&t.TimeZone, asJSON(&t.Access), asJSON(&t.Resources), orNull(&t.Lifecycle), &t.Note,
		micros{&t.LifecycleAt}, micros{&t.TermStart}, micros{&t.CreatedAt}, micros{&t.UpdatedAt},
	}
}

func (t *Tenant) enforced() policy.Tenant {
	return policy.Tenant{
		ID: t.ID, Lifecycle: t.Lifecycle, TimeZone: t.TimeZone, Access: t.Access,
		Resources: t.Resources, StorageLimit: t.StorageLimit, TermStart: t.TermStart,
	}
}

func (t *Tenant) check() error {
	problems := []error{
		t.enforced().Validate(),
		checkText("display_name", t.DisplayName, maxNameBytes),
		checkText("deployment", t.Deployment, maxNameBytes),
	}
	if t.RetentionDays < 0 || t.RetentionDays > maxRetentionDays {
		problems = append(problems, fmt.Errorf("retention_days: must be from 0 to %d", maxRetentionDays))
	}
	if len(t.Labels) > maxLabels {
		return invalid(append(problems, fmt.Errorf("labels: has %d entries; the most is %d", len(t.Labels), maxLabels))...)
	}
	for _, key := range slices.Sorted(maps.Keys(t.Labels)) {
		place := fmt.Sprintf("labels.%.64q", key)
		problems = append(problems, checkRequired("the key of "+place, key, maxNameBytes), checkText(place, t.Labels[key], maxNameBytes))
	}
	return invalid(problems...)
}

var loadTenants loader[Tenant] = conn.tenants

// Tenant returns a tenant's record, or [ErrNotFound].
func (s *Store) Tenant(ctx context.Context, id string) (Tenant, error) {
	return loadTenants.ofTenant(ctx, s, id, "record")
}

// Tenants lists the records, in the byte order of their ids.
func (s *Store) Tenants(ctx context.Context, page Page) (List[Tenant], error) {
	return loadTenants.listByTenant(ctx, s, page, "fairlease_tenants")
}

// PutTenant creates a record, or replaces its profile. An empty lifecycle keeps
// the present one; any other follows the rules of [Store.SetLifecycle].
func (s *Store) PutTenant(ctx context.Context, actor, id string, profile Profile, lifecycle policy.Lifecycle) (Tenant, error) {
	if err := (&Tenant{ID: id, Profile: profile, Lifecycle: lifecycle}).check(); err != nil {
		return Tenant{}, err
	}
	return s.editTenant(ctx, actor, id, "tenant.put", func(t *Tenant) error {
		t.Profile = profile
		return t.moveTo(cmp.Or(lifecycle, t.Lifecycle, policy.Active))
	})
}

// ResetTerm starts a new term for the tenant's budgets of period [policy.Term].
func (s *Store) ResetTerm(ctx context.Context, actor, id string) (Tenant, error) {
	if err := checkTenantID(id); err != nil {
		return Tenant{}, err
	}
	return s.editTenant(ctx, actor, id, "tenant.term_reset", func(t *Tenant) error {
		// The start names the term, so it must advance even if this node's clock lags.
		t.TermStart = slices.MaxFunc([]time.Time{t.UpdatedAt, t.TermStart.Add(time.Millisecond)}, time.Time.Compare)
		return t.moveTo(cmp.Or(t.Lifecycle, policy.Active))
	})
}

// editTenant stores what edit makes of a record, whose UpdatedAt is already the
// present. A new record reaches edit without a lifecycle.
func (s *Store) editTenant(ctx context.Context, actor, id, relation string, edit func(*Tenant) error) (Tenant, error) {
	return update(ctx, s, actor, func(w *writer) (Tenant, error) {
		before, err := loadTenants.one(w.conn, id)
		if err != nil {
			return Tenant{}, err
		}
		t := *cmp.Or(before, &Tenant{ID: id, CreatedAt: w.now})
		t.UpdatedAt = w.now
		if err := edit(&t); err != nil {
			return Tenant{}, err
		}
		if err := w.saveTenant(&t); err != nil {
			return Tenant{}, err
		}
		if err := record(w, id, relation, before, &t); err != nil {
			return Tenant{}, err
		}
		if isDeleted(t.Lifecycle) {
			return t, w.dismantle(id)
		}
		return t, nil
	})
}

func (w *writer) saveTenant(t *Tenant) error {
	var args params
	values := tuple(&args, t.columns())
	err := w.exec(`INSERT INTO fairlease_tenants (`+tenantColumns+`) VALUES `+values+`
		ON CONFLICT (tenant) DO UPDATE SET (`+tenantColumns+`) = `+values, args...)
	if err != nil {
		return err
	}
	return w.publish(t.ID)
}

func (c conn) tenants(ids []string) (map[string]*Tenant, error) {
	found := make(map[string]*Tenant)
	var t Tenant
	err := c.eachIn(`SELECT `+tenantColumns+` FROM fairlease_tenants WHERE tenant IN`, ids, t.columns(), func() {
		found[t.ID] = new(t)
	})
	return zeroOnError(found, err)
}
