package sqlstore

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/fairlease/fairlease/internal/store/audit"
)

const (
	// maxEventStateBytes bounds each state of an appended event. The states of the
	// store's own writes are bounded by what they describe.
	maxEventStateBytes = 64 << 10
	// maxKeyBytes has room for a relation and a time, and fits in an index.
	maxKeyBytes = 512
)

const (
	auditColumns = `id, tenant, seq, at, subject, relation, before_state, after_state, event_key, prev, hash`
	// auditSizes begins a query for [pick].
	auditSizes = `SELECT id, octet_length(before_state) + octet_length(after_state) FROM fairlease_audit`
)

func columnsOfEntry(e *audit.Entry) []any {
	return []any{
		&e.ID, &e.Tenant, &e.Seq, micros{&e.Time}, &e.Subject, &e.Relation,
		verbatim{&e.Before}, verbatim{&e.After}, orNull(&e.Key), &e.Prev, &e.Hash,
	}
}

// Append adds an event that is not a write to the store, such as a threshold
// being crossed. It reports false, and adds nothing, if the event's chain already
// has an entry with its Key.
func (s *Store) Append(ctx context.Context, event audit.Event) (added bool, err error) {
	if err := invalid(
		checkText("tenant", event.Tenant, maxNameBytes),
		checkRequired("subject", event.Subject, maxActorBytes),
		checkRequired("relation", event.Relation, maxNameBytes),
		checkText("key", event.Key, maxKeyBytes),
		checkState("before", event.Before),
		checkState("after", event.After),
	); err != nil {
		return false, err
	}
	return update(ctx, s, event.Subject, func(w *writer) (bool, error) {
		var seen bool
		err := w.row(`SELECT EXISTS (SELECT 1 FROM fairlease_audit WHERE tenant = $1 AND event_key = $2)`,
			event.Tenant, event.Key).Scan(&seen)
		if seen || err != nil {
			return false, err
		}
		return true, w.append(event)
	})
}

func checkState(field string, state json.RawMessage) error {
	if len(state) > maxEventStateBytes || len(state) > 0 && (!json.Valid(state) || !utf8.Valid(state)) {
		return fmt.Errorf("%s: must be JSON of at most %d bytes", field, maxEventStateBytes)
	}
	return nil
}

func marshalState[T any](state *T) (json.RawMessage, error) {
	if state == nil {
		return nil, nil
	}
	return json.Marshal(state)
}

func (w *writer) append(event audit.Event) error {
	var head audit.Head
	err := w.row(`SELECT seq, hash FROM fairlease_audit_heads WHERE tenant = $1`, event.Tenant).Scan(&head.Seq, &head.Hash)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}
	w.lastAuditID++
	e := head.Link(w.lastAuditID, w.now, event)
	if err := w.insert(`INSERT INTO fairlease_audit (`+auditColumns+`) VALUES`, [][]any{columnsOfEntry(&e)}); err != nil {
		return err
	}
	return w.exec(`INSERT INTO fairlease_audit_heads (tenant, seq, hash) VALUES ($1, $2, $3)
		ON CONFLICT (tenant) DO UPDATE SET seq = excluded.seq, hash = excluded.hash`, e.Tenant, e.Seq, e.Hash)
}

// AuditFilter narrows a list of audit entries. The zero AuditFilter passes all.
type AuditFilter struct {
	// Tenant, unless nil, passes one chain: a tenant's, or [audit.Deployment].
	Tenant *string
	// Subject and Relation match exactly.
	Subject, Relation string
	// From is the first time to pass, and To the first not to.
	From, To time.Time
}

// where returns the conditions of f, each after an AND.
func (f AuditFilter) where(args *params) (conditions string, err error) {
	problems := []error{checkText("subject", f.Subject, maxActorBytes), checkText("relation", f.Relation, maxNameBytes)}
	if f.Tenant != nil {
		problems = append(problems, checkText("tenant", *f.Tenant, maxNameBytes))
		conditions += ` AND tenant = ` + args.add(*f.Tenant)
	}
	if f.Subject != "" {
		conditions += ` AND subject = ` + args.add(f.Subject)
	}
	if f.Relation != "" {
		conditions += ` AND relation = ` + args.add(f.Relation)
	}
	if !f.From.IsZero() {
		conditions += ` AND at >= ` + args.add(f.From.UnixMicro())
	}
	if !f.To.IsZero() {
		conditions += ` AND at < ` + args.add(f.To.UnixMicro())
	}
	return conditions, errors.Join(problems...)
}

// Audit lists entries, the newest first.
func (s *Store) Audit(ctx context.Context, filter AuditFilter, page Page) (list List[audit.Entry], err error) {
	below := int64(math.MaxInt64)
	if page.After != "" {
		if below, err = strconv.ParseInt(page.After, 10, 64); err != nil {
			return list, refuse(ErrInvalid, "after: does not continue a list of audit entries")
		}
	}
	args := params{below}
	conditions, err := filter.where(&args)
	if err := invalid(err, page.check()); err != nil {
		return list, err
	}
	return view(ctx, s, func(c conn) (List[audit.Entry], error) {
		return c.entries(page.limit(), ` WHERE id < $1`+conditions+` ORDER BY id DESC`, args)
	})
}

// entries returns a page of what a WHERE and an ORDER BY clause select.
func (c conn) entries(limit int, clauses string, args params) (List[audit.Entry], error) {
	ids, more, err := pick[int64](c, limit, auditSizes+clauses, args...)
	if err != nil {
		return List[audit.Entry]{}, err
	}
	list := List[audit.Entry]{Items: make([]audit.Entry, 0, len(ids))}
	if more {
		list.Next = strconv.FormatInt(ids[len(ids)-1], 10)
	}
	var e audit.Entry
	query := fmt.Sprintf(`SELECT %s FROM fairlease_audit%s LIMIT %d`, auditColumns, clauses, len(ids))
	err = c.each(query, args, columnsOfEntry(&e), func() { list.Items = append(list.Items, e) })
	return list, err
}
