package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/internal/provider"
	"github.com/fairlease/fairlease/internal/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// propagation is a little over the time in which every node learns of a write.
const propagation = 1200 * time.Millisecond

func (s visit) listTenants(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	page, problem := pageOf(r)
	if problem != nil {
		return problem
	}
	list, err := s.Store.Tenants(r.Context(), page)
	return s.answer(w, list, err)
}

func (s visit) getTenant(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	record, err := s.Store.Tenant(r.Context(), r.PathValue("tenant"))
	return s.answer(w, record, err)
}

// putTenant reads a whole record, so that what GET gave can be sent back.
func (s visit) putTenant(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.PathValue("tenant")
	var sent sqlstore.Tenant
	if problem := readBody(w, r, &sent); problem != nil {
		return problem
	}
	if sent.ID != "" && sent.ID != id {
		return httpwire.Problemf(httpwire.InvalidTenant, "the body names another tenant than the path")
	}
	record, err := s.Store.PutTenant(r.Context(), s.caller.Subject, id, sent.Profile, sent.Lifecycle)
	return s.answer(w, record, s.applied(r.Context(), err, id))
}

func (s visit) setLifecycle(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.PathValue("tenant")
	var to provider.Transition
	if problem := readBody(w, r, &to); problem != nil {
		return problem
	}
	record, err := s.Store.SetLifecycle(r.Context(), s.caller.Subject, id, to.Lifecycle, to.Note)
	return s.answer(w, record, s.applied(r.Context(), err, id))
}

func (s visit) resetTerm(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.PathValue("tenant")
	record, err := s.Store.ResetTerm(r.Context(), s.caller.Subject, id)
	return s.answer(w, record, s.applied(r.Context(), err, id))
}

func (s visit) getOverride(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.PathValue("tenant")
	if err := s.Gate.Refresh(r.Context()); err != nil { // so that the two halves of the answer agree
		return s.storeProblem(err)
	}
	view, err := s.override(r.Context(), id)
	return s.answer(w, joined{view.Override, view}, err)
}

func (s *server) override(ctx context.Context, id string) (provider.Override, error) {
	view := provider.Override{Tenant: id, Effective: s.Gate.Policy(id)}
	view.Sources = s.Layers().Sources(view.Effective, s.control.Tenant(id))
	switch stored, err := s.Store.Override(ctx, id); {
	case err == nil:
		view.Override, view.UpdatedAt = &stored.Policy, stored.UpdatedAt
	case !errors.Is(err, sqlstore.ErrNotFound):
		return view, err
	}
	return view, nil
}

func (s visit) putOverride(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	ctx, id := r.Context(), r.PathValue("tenant")
	var override policy.Policy
	evict, problem := flag(r, "evict")
	if problem == nil {
		problem = readBody(w, r, edited{&override, overrideExtras})
	}
	if problem != nil {
		return problem
	}
	if err := s.applied(ctx, s.Store.PutOverride(ctx, s.caller.Subject, id, override), id); err != nil {
		return s.storeProblem(err)
	}
	var evicted *int
	if evict {
		count, err := s.evict(context.WithoutCancel(ctx), id)
		if err != nil {
			return httpwire.Problemf(httpwire.StoreUnavailable,
				"the override is stored, but Redis failed after %d permits were evicted; send it again", count)
		}
		evicted = &count
	}
	view, err := s.override(ctx, id)
	view.Evicted = evicted
	return s.answer(w, joined{view.Override, view}, err)
}

// evict goes round twice, since other nodes fill the freed slots again until
// they know the new cap.
func (s *server) evict(ctx context.Context, tenant string) (int, error) {
	first, _ := s.Gate.Evict(ctx, tenant) // the second round makes up for a failure
	time.Sleep(propagation)
	second, err := s.Gate.Evict(ctx, tenant)
	return first + second, err
}

func (s visit) deleteOverride(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	ctx, id := r.Context(), r.PathValue("tenant")
	err := s.applied(ctx, s.Store.DeleteOverride(ctx, s.caller.Subject, id), id)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return s.storeProblem(err)
}
