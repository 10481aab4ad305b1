package api

import (
	"net/http"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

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
	var to adminapi.Transition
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
