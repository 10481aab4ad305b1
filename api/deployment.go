package api

import (
	"context"
	"net/http"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// verifyTimeout bounds a check of the audit trail. A longer one is run on the
// database directly.
const verifyTimeout = 5 * time.Minute

// getCapacity answers with the capacity in force, and the stored part of it
// under "override".
func (s visit) getCapacity(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	stored, err := s.Store.Capacity(r.Context())
	effective := s.Layers().File.Capacity.WithOverride(stored).Effective()
	return s.answer(w, joined{effective, map[string]policy.Capacity{"override": stored}}, err)
}

func (s visit) putCapacity(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	var capacity policy.Capacity
	if problem := readBody(w, r, edited{&capacity, capacityExtras}); problem != nil {
		return problem
	}
	if err := s.applied(r.Context(), s.Store.PutCapacity(r.Context(), s.caller.Subject, capacity)); err != nil {
		return s.storeProblem(err)
	}
	return s.getCapacity(w, r)
}

func (s visit) listAudit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	page, problem := pageOf(r)
	if problem != nil {
		return problem
	}
	query := r.URL.Query()
	filter := sqlstore.AuditFilter{Subject: query.Get("subject"), Relation: query.Get("relation")}
	if tenant := query.Get("tenant"); tenant != "" {
		filter.Tenant = &tenant
	}
	if filter.From, filter.To, problem = timeRange(query, time.UTC); problem != nil {
		return problem
	}
	list, err := s.Store.Audit(r.Context(), filter, page)
	return s.answer(w, list, err)
}

func (s visit) verifyAudit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	var earlier audit.Digest
	if text := r.URL.Query().Get("digest"); text != "" {
		if err := earlier.UnmarshalText([]byte(text)); err != nil {
			return invalid("digest: %v", err)
		}
	}
	ctx, cancel := s.longWait(w, r, verifyTimeout)
	defer cancel()
	outcome, err := adminapi.Verify(ctx, s.Store, earlier)
	return s.answer(w, outcome, err)
}

func (s visit) listNodes(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	writeJSON(w, s.nodes(r.Context()))
	return nil
}

func (s *server) nodes(ctx context.Context) adminapi.Nodes {
	nodes, err := s.control.Nodes(ctx)
	list := adminapi.Nodes{Items: make([]adminapi.Node, len(nodes)), Partial: err != nil}
	for i, n := range nodes {
		if n.Self {
			n.Store = s.Store.ID()
		}
		list.Items[i] = adminapi.Node{Node: n, Live: n.Live, Self: n.Self, SilentMillis: n.Silent.Milliseconds()}
	}
	return list
}

func (s visit) status(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	writeJSON(w, s.currentStatus(r.Context()))
	return nil
}

func (s *server) currentStatus(ctx context.Context) adminapi.Status {
	status := adminapi.Status{
		Version: s.Version, ReadOnly: s.ReadOnly, Reloads: s.Reloads(),
		Drift: s.Drift.Check(ctx), Nodes: s.nodes(ctx).Items, Degraded: s.Gate.Degraded(),
	}
	ctx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	if err := s.Store.Ready(ctx); err != nil {
		status.Database.Error = err.Error()
	}
	status.Database.ID = s.Store.ID()
	return status
}
