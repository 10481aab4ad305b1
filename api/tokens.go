package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// tokenRequest can also name a single grant as the policy file does.
type tokenRequest struct {
	sqlstore.TokenSpec
	sqlstore.Grant
}

func (s visit) createToken(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	var req tokenRequest
	if problem := readBody(w, r, &req); problem != nil {
		return problem
	}
	if req.Tenant != "" || req.Scopes != nil {
		req.Grants = append(req.Grants, req.Grant)
	}
	if !s.caller.Manages(req.Grants) {
		return httpwire.Problemf(httpwire.Forbidden, `only an admin of "*" may grant more than read and write on its own tenants`)
	}
	token, secret, err := s.Store.CreateToken(r.Context(), s.caller.Subject, req.TokenSpec)
	if err = s.applied(r.Context(), err); err == nil {
		writeStatus(w, http.StatusCreated, adminapi.NewToken{Token: token, Secret: secret})
	}
	return s.storeProblem(err)
}

func (s visit) listTokens(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	page, problem := pageOf(r)
	if problem != nil {
		return problem
	}
	list, err := s.Store.Tokens(r.Context(), r.URL.Query().Get("tenant"), page)
	if !s.caller.Can(policy.Read, sqlstore.EveryTenant) {
		// A shared token would name the other tenants.
		list.Items = slices.DeleteFunc(list.Items, func(t sqlstore.Token) bool { return !s.caller.Manages(t.Grants) })
	}
	return s.answer(w, list, err)
}

func (s visit) revokeToken(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	ctx := r.Context()
	token, err := s.Store.Token(ctx, r.PathValue("id"))
	if errors.Is(err, sqlstore.ErrNotFound) || err == nil && !s.caller.Manages(token.Grants) {
		return httpwire.Problemf(httpwire.NotFound, "no token that the caller manages has that id")
	}
	if err == nil {
		err = s.applied(ctx, s.Store.RevokeToken(ctx, s.caller.Subject, token.ID))
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return s.storeProblem(err)
}
