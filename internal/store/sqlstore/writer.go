package sqlstore

import (
	"time"

	"github.com/fairlease/fairlease/internal/store/audit"
)

const (
	// maxTenants bounds the ids that have ever had a record or an override. It is
	// as many as a gate tracks by default.
	maxTenants = 1_000_000
	// entryBytes is about what one entry of an override takes to load.
	entryBytes = 128
)

// state is the row of fairlease_state.
type state struct {
	// revision counts the changes to tenants and capacity, one number each.
	revision int64
	// capacityRevision is the revision at which the capacity last changed.
	capacityRevision int64
	// tokenRevision counts the changes to tokens.
	tokenRevision int64
	// tokenPurges counts the times that rows of tokens were deleted.
	tokenPurges int64
	lastAuditID int64
	// knownTenants counts the rows of fairlease_changes.
	knownTenants int64
}

const stateColumns = `revision, capacity_revision, token_revision, token_purges, last_audit_id, tenants`

func (st *state) columns() []any {
	return []any{&st.revision, &st.capacityRevision, &st.tokenRevision, &st.tokenPurges, &st.lastAuditID, &st.knownTenants}
}

// state also refreshes the identity, which changes if another database takes
// this one's address.
func (s *Store) state(c conn) (st state, err error) {
	var id string
	err = c.row(`SELECT ` + stateColumns + `, database_id FROM fairlease_state`).Scan(append(st.columns(), &id)...)
	if err == nil {
		s.id.Store(&id)
	}
	return st, err
}

// writer is a transaction that holds the lock on the state.
type writer struct {
	conn
	state
	actor string
	now   time.Time
}

func (s *Store) lock(c conn, actor string) (*writer, error) {
	if err := s.dialect.beginWrite(c); err != nil {
		return nil, err
	}
	w := &writer{conn: c, actor: actor}
	if err := c.row(`UPDATE fairlease_state SET revision = revision RETURNING ` + stateColumns).Scan(w.columns()...); err != nil {
		return nil, err
	}
	w.now = asStored(time.Now())
	// In a rolling upgrade an old node reads on, but must not write rows that the
	// new schema would take for complete.
	return w, s.checkSchema(c)
}

func (w *writer) saveState() error {
	return w.exec(`UPDATE fairlease_state SET (`+stateColumns+`) = ($1, $2, $3, $4, $5, $6)`, w.columns()...)
}

// publish puts a tenant at the end of the feed. Call it after the tenant's rows
// have been written.
func (w *writer) publish(tenant string) error {
	var known, size int64
	err := w.row(`SELECT
		(SELECT count(*) FROM fairlease_changes WHERE tenant = $1),
		(SELECT count(*) FROM fairlease_override_entries WHERE tenant = $1) * $2 +
		coalesce((SELECT length(labels) + length(access) + length(resources) FROM fairlease_tenants WHERE tenant = $1), 0)`,
		tenant, entryBytes).Scan(&known, &size)
	if err != nil {
		return err
	}
	if known == 0 {
		if w.knownTenants >= maxTenants {
			return refuse(ErrConflict, "the database holds %d tenants, which is the most", maxTenants)
		}
		w.knownTenants++
	}
	w.revision++
	return w.exec(`INSERT INTO fairlease_changes (tenant, revision, size) VALUES ($1, $2, $3)
		ON CONFLICT (tenant) DO UPDATE SET revision = excluded.revision, size = excluded.size`, tenant, w.revision, size)
}

// record audits a change from before to after. Nil means that there was nothing.
func record[T any](w *writer, tenant, relation string, before, after *T) (err error) {
	event := audit.Event{Tenant: tenant, Subject: w.actor, Relation: relation}
	if event.Before, err = marshalState(before); err != nil {
		return err
	}
	if event.After, err = marshalState(after); err != nil {
		return err
	}
	return w.append(event)
}
