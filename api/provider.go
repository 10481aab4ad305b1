package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	strictjson "github.com/go-json-experiment/json"

	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/internal/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxProviderBytes holds a policy with every map full.
	maxProviderBytes = 1 << 20
	// These are the store's limits on a page.
	defaultPageItems = 100
	maxPageItems     = 1000
	// storePatience bounds a call to the database that an answer can do without.
	storePatience = 2 * time.Second
)

// readBody reads a provider's document into a pointer. Unknown and duplicate
// keys are errors, and so is a body that would read as "set nothing".
func readBody(w http.ResponseWriter, r *http.Request, into any) *httpwire.Problem {
	body := newBodyReader()
	defer body.release()
	if problem := body.loadOptional(w, r, maxProviderBytes); problem != nil {
		return problem
	}
	data := bytes.TrimPrefix(body.data.Bytes(), []byte("\uFEFF"))
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return invalid("the body must be a JSON object")
	}
	var err error
	if own, ok := into.(json.Unmarshaler); ok {
		err = own.UnmarshalJSON(data) // its errors name the line, and the nearest valid key
	} else {
		err = strictjson.Unmarshal(data, into, strictjson.RejectUnknownMembers(true))
	}
	if err == nil {
		return nil
	}
	semantic, ok := errors.AsType[*strictjson.SemanticError](err)
	switch {
	case !ok:
		return invalid("%v", err)
	case semantic.Err == nil:
		return invalid("%.*q has the wrong type", maxEcho, semantic.JSONPointer)
	default:
		return invalid("%.*q: %v", maxEcho, semantic.JSONPointer, semantic.Err)
	}
}

// storeProblem returns nil for a nil error. The cause of an outage goes to the
// log alone, since it names hosts and users.
func (s *server) storeProblem(err error) *httpwire.Problem {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, sqlstore.ErrInvalid):
		return invalid("%v", err)
	case errors.Is(err, sqlstore.ErrNotFound):
		return httpwire.Problemf(httpwire.NotFound, "%v", err)
	case errors.Is(err, sqlstore.ErrConflict):
		return httpwire.Problemf(httpwire.Conflict, "%v", err)
	case errors.Is(err, sqlstore.ErrNewerSchema):
		return httpwire.Problemf(httpwire.StoreUnavailable, "%v", err)
	default:
		s.Logger.Warn("a request failed in the database", "error", err)
		return httpwire.Problemf(httpwire.StoreUnavailable, "the database failed or did not answer; a write may still have been committed")
	}
}

// answer writes what the store returned, unless that is an error.
func (s *server) answer(w http.ResponseWriter, body any, err error) *httpwire.Problem {
	if err == nil {
		writeJSON(w, body)
	}
	return s.storeProblem(err)
}

// applied has a write that succeeded take effect on this node, and returns the
// write's error. If the database fails just then, the pollers catch up later.
func (s *server) applied(ctx context.Context, err error, tenants ...string) error {
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sqlstore.CallTimeout)
	defer cancel()
	if err := errors.Join(s.Gate.Refresh(ctx, tenants...), s.Auth.Refresh(ctx)); err != nil {
		s.Logger.Warn("a write is stored, but not yet in force on this node", "error", err)
	}
	return nil
}

func pageOf(r *http.Request) (sqlstore.Page, *httpwire.Problem) {
	query := r.URL.Query()
	page := sqlstore.Page{After: query.Get("after"), Limit: defaultPageItems}
	if page.After != "" && policy.CheckTenantID(page.After) != nil {
		return page, invalid(`after must be the "next" of an earlier page`)
	}
	if query.Has("limit") {
		var err error
		if page.Limit, err = strconv.Atoi(query.Get("limit")); err != nil || page.Limit < 1 || page.Limit > maxPageItems {
			return page, invalid("limit must be from 1 to %d", maxPageItems)
		}
	}
	return page, nil
}

// cutPage makes one page of ids from several lists. ends holds the last id of
// each list that has more, beyond which the page would have gaps.
func cutPage(ids []string, page sqlstore.Page, ends ...string) (kept []string, next string) {
	for _, end := range ends {
		if end != "" && (next == "" || end < next) {
			next = end
		}
	}
	ids = slices.DeleteFunc(ids, func(id string) bool { return id <= page.After || next != "" && id > next })
	slices.Sort(ids)
	if ids = slices.Compact(ids); len(ids) > page.Limit {
		return ids[:page.Limit], ids[page.Limit-1]
	}
	return ids, next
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
