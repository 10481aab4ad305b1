// Package api serves the daemon's HTTP routes, which docs/http-api.md describes.
//
// It is for the fairlease command. Go programs use the gate directly.
package api

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/httpwire"
)

// route is one operation of the API.
type route struct {
	method string
	path   string // in the syntax of [http.ServeMux]
	access access
	handle handler
}

// A handler writes a success itself, and returns any other outcome unwritten.
type handler func(*server, http.ResponseWriter, *http.Request) *httpwire.Problem

// routes is the whole API.
var routes = []route{
	{http.MethodPost, "/v1/admit", tenantWrite, (*server).admit},
	{http.MethodPost, "/v1/admit/batch", tenantWrite, (*server).admitBatch},
	{http.MethodGet, "/v1/fairness", tenantRead, (*server).fairness},
	{http.MethodGet, "/metrics", public, (*server).metrics},
	{http.MethodGet, "/healthz", public, (*server).live},
	{http.MethodGet, "/readyz", public, (*server).ready},
}

type server struct {
	backend.Backend
}

// New returns the handler for one listener.
func New(b backend.Backend) http.Handler {
	s := &server{b}
	mux := http.NewServeMux()
	methods := map[string][]string{} // by path
	for _, r := range routes {
		mux.Handle(r.method+" "+r.path, s.guard(r.access, r.handle))
		methods[r.path] = append(methods[r.path], r.method)
	}
	// The mux would answer the rest in plain text.
	for path, allowed := range methods {
		mux.Handle(path, s.guard(accessUnder(path), wrongMethod(allowed)))
	}
	for _, path := range []string{"/", tenantPrefix} {
		mux.Handle(path, s.guard(accessUnder(path), notFound))
	}
	mux.Handle(strings.TrimSuffix(tenantPrefix, "/"), s.guard(public, notFound)) // rather than a redirect
	return mux
}

// guard is the one way into a handler, so no route can skip authorization.
func (s *server) guard(need access, handle handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		problem := s.authorize(w, need)
		if problem == nil {
			problem = handle(s, w, r)
		}
		if problem != nil {
			problem.Write(w)
		}
	}
}

func notFound(_ *server, _ http.ResponseWriter, r *http.Request) *httpwire.Problem {
	return httpwire.Problemf(httpwire.NotFound, "there is no route at %.*q", maxEcho, r.URL.Path)
}

func wrongMethod(allowed []string) handler {
	if slices.Contains(allowed, http.MethodGet) {
		allowed = append(allowed, http.MethodHead)
	}
	allow := strings.Join(allowed, ", ")
	return func(_ *server, w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
		w.Header().Set("Allow", allow)
		return httpwire.Problemf(httpwire.MethodNotAllowed, "this route takes %s", allow)
	}
}

// jsonContentType is shared by all responses, to spare each an allocation.
var jsonContentType = []string{"application/json"}

// writeJSON answers 200. Nothing may cache the answer, since the same URL shows
// each tenant something else.
func writeJSON(w http.ResponseWriter, body any) {
	w.Header()["Content-Type"] = jsonContentType
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
