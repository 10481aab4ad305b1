package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// propagation is a little over the time in which every node learns of a write.
const propagation = 1200 * time.Millisecond

func (s visit) getOverride(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.PathValue("tenant")
	if err := s.Gate.Refresh(r.Context()); err != nil { // so that the two halves of the answer agree
		return s.storeProblem(err)
	}
	view, err := s.override(r.Context(), id)
	return s.answer(w, joined{view.Override, view}, err)
}

func (s *server) override(ctx context.Context, id string) (adminapi.Override, error) {
	view := adminapi.Override{Tenant: id, Effective: s.Gate.Policy(id)}
	view.Sources = s.Layers().Sources(view.Effective, s.control.Tenant(id))
	switch stored, err := s.Store.Override(ctx, id); {
	case err == nil:
		view.Override, view.Version, view.UpdatedAt = &stored.Policy, stored.Version, stored.UpdatedAt
	case !errors.Is(err, sqlstore.ErrNotFound):
		return view, err
	}
	return view, nil
}

func (s visit) putOverride(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	ctx, id := r.Context(), r.PathValue("tenant")
	var override policy.Policy
	evict, evictProblem := flag(r, "evict")
	version, versionProblem := ifVersion(r)
	if problem := cmp.Or(evictProblem, versionProblem, readBody(w, r, edited{&override, overrideExtras})); problem != nil {
		return problem
	}
	if err := s.applied(ctx, s.Store.SwapOverride(ctx, s.caller.Subject, id, version, &override), id); err != nil {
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
	version, problem := ifVersion(r)
	if problem != nil {
		return problem
	}
	err := s.applied(ctx, s.Store.SwapOverride(ctx, s.caller.Subject, id, version, nil), id)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return s.storeProblem(err)
}

// ifVersion reads the version that a write requires of the override, or nil for any.
func ifVersion(r *http.Request) (*int64, *httpwire.Problem) {
	query := r.URL.Query()
	if !query.Has("if_version") {
		return nil, nil
	}
	version, err := strconv.ParseInt(query.Get("if_version"), 10, 64)
	if err != nil || version < 0 {
		return nil, invalid(`if_version must be the "version" of an earlier answer`)
	}
	return &version, nil
}

// flag reads a query parameter that is true or false.
func flag(r *http.Request, name string) (bool, *httpwire.Problem) {
	query := r.URL.Query()
	set, err := strconv.ParseBool(query.Get(name))
	if err != nil && query.Has(name) {
		return false, invalid("%s must be true or false", name)
	}
	return set, nil
}
