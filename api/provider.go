package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	strictjson "github.com/go-json-experiment/json"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// maxProviderBytes holds a policy with every map full.
	maxProviderBytes = 1 << 20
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
		if !errors.Is(err, context.Canceled) { // or the caller has merely left
			s.Logger.Warn("a request failed in the database", "error", err)
		}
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
