// Package api serves the daemon's HTTP routes, which docs/http-api.md describes.
//
// It is for the fairlease command. Go programs use the gate directly.
package api

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// route is one operation of the API.
type route struct {
	method string
	path   string // in the syntax of [http.ServeMux]
	access access
	handle handler
}

// A handler writes a success itself, and returns any other outcome unwritten.
type handler func(visit, http.ResponseWriter, *http.Request) *httpwire.Problem

// routes is the whole API.
var routes = []route{
	{http.MethodPost, "/v1/admit", tenantWrite, visit.admit},
	{http.MethodPost, "/v1/admit/batch", tenantWrite, visit.admitBatch},
	{http.MethodPost, "/v1/permits", tenantWrite, visit.issuePermit},
	{http.MethodPut, "/v1/permits/{id}", tenantWrite, visit.renewPermit},
	{http.MethodDelete, "/v1/permits/{id}", tenantWrite, visit.releasePermit},
	{http.MethodGet, "/v1/fairness", tenantRead, visit.fairness},
	{http.MethodGet, "/v1/usage", tenantRead, visit.ownUsage},
	{http.MethodGet, "/v1/capacity", tenantRead, visit.ownCapacity},
	{http.MethodPut, "/v1/levels/{dimension}", tenantReport, visit.putGauge},
	{http.MethodGet, "/v1/check", tenantProxied, visit.check},

	{http.MethodPost, "/json", tenantWrite, visit.envoyJSON},
	{http.MethodGet, "/healthcheck", public, visit.envoyHealth},

	{http.MethodGet, "/provider/v1/fairness", providerRead, visit.overview},
	{http.MethodGet, "/provider/v1/tenants", providerRead, visit.listTenants},
	{http.MethodGet, "/provider/v1/tenants/{tenant}", providerRead, visit.getTenant},
	{http.MethodPut, "/provider/v1/tenants/{tenant}", providerWrite, visit.putTenant},
	{http.MethodPost, "/provider/v1/tenants/{tenant}/lifecycle", providerWrite, visit.setLifecycle},
	{http.MethodPost, "/provider/v1/tenants/{tenant}/reset-term", providerWrite, visit.resetTerm},
	{http.MethodGet, "/provider/v1/tenants/{tenant}/fairness", providerRead, visit.getOverride},
	{http.MethodPut, "/provider/v1/tenants/{tenant}/fairness", providerWrite, visit.putOverride},
	{http.MethodDelete, "/provider/v1/tenants/{tenant}/fairness", providerWrite, visit.deleteOverride},
	{http.MethodGet, "/provider/v1/tokens", providerList, visit.listTokens},
	{http.MethodPost, "/provider/v1/tokens", tokenCreate, visit.createToken},
	{http.MethodDelete, "/provider/v1/tokens/{id}", tokenRevoke, visit.revokeToken},
	{http.MethodGet, "/provider/v1/capacity", providerRead, visit.getCapacity},
	{http.MethodPut, "/provider/v1/capacity", providerWrite, visit.putCapacity},
	{http.MethodGet, "/provider/v1/audit", providerList, visit.listAudit},
	{http.MethodGet, "/provider/v1/audit/verify", providerRead, visit.verifyAudit},
	{http.MethodGet, "/provider/v1/nodes", providerRead, visit.listNodes},
	{http.MethodGet, "/provider/v1/status", providerRead, visit.status},
	{http.MethodGet, "/provider/v1/usage", providerList, visit.listUsage},
	{http.MethodGet, "/provider/v1/usage/export", providerList, visit.exportUsage},
	{http.MethodPost, "/provider/v1/usage/reconcile", providerWrite, visit.reconcile},
	{http.MethodGet, "/provider/v1/backends", providerRead, visit.listBackends},
	{http.MethodGet, "/provider/v1/support-bundle", providerRead, visit.supportBundle},

	{http.MethodGet, "/provider/v1/console/session", anyToken, visit.consoleSession},
	{http.MethodGet, "/provider/v1/console/overview", providerRead, visit.consoleOverview},
	{http.MethodGet, "/provider/v1/console/tenant", tenantView, visit.consoleTenant},
	{http.MethodGet, "/provider/v1/console/history", tenantView, visit.consoleHistory},
	{http.MethodPut, "/provider/v1/console/redis-link", providerWrite, visit.setRedisLink},

	{http.MethodGet, "/openapi.json", public, visit.openAPI},
	{http.MethodGet, "/metrics", scrape, visit.metrics},
	{http.MethodGet, "/healthz", public, visit.live},
	{http.MethodGet, "/readyz", public, visit.ready},
}

type server struct {
	backend.Backend
	control control.Gate
	flushed usageFlush
}

// New returns the handler for one listener.
func New(b backend.Backend) http.Handler {
	s := &server{b, control.Of(b.Gate), usageFlush{lock: make(await.Semaphore, 1)}}
	mux := http.NewServeMux()
	methods := map[string][]string{} // by path
	for _, r := range routes {
		mux.Handle(r.method+" "+r.path, s.guard(r.access, r.handle))
		if r.access == tenantProxied {
			mux.Handle(r.path, s.guard(r.access, r.handle))
			continue
		}
		methods[r.path] = append(methods[r.path], r.method)
	}
	mux.Handle("GET "+consolePrefix, s.guard(public, consoleFile))
	mux.Handle("GET /{$}", s.guard(public, toConsole))
	// The mux would answer the rest in plain text.
	for path, allowed := range methods {
		mux.Handle(path, s.guard(accessUnder(path), wrongMethod(allowed)))
	}
	for _, path := range []string{"/", tenantPrefix, providerPrefix} {
		mux.Handle(path, s.guard(accessUnder(path), notFound))
	}
	for _, prefix := range []string{tenantPrefix, providerPrefix} {
		mux.Handle(strings.TrimSuffix(prefix, "/"), s.guard(public, notFound)) // rather than a redirect
	}
	return mux
}

// guard is the one way into a handler, so no route can skip authorization.
func (s *server) guard(need access, handle handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v, problem := s.authorize(r, need)
		if problem == nil {
			problem = handle(v, w, r)
		}
		if problem != nil {
			problem.Write(w)
		}
	}
}

func notFound(_ visit, _ http.ResponseWriter, r *http.Request) *httpwire.Problem {
	return httpwire.Problemf(httpwire.NotFound, "there is no route at %.*q", maxEcho, r.URL.Path)
}

func wrongMethod(allowed []string) handler {
	if slices.Contains(allowed, http.MethodGet) {
		allowed = append(allowed, http.MethodHead)
	}
	allow := strings.Join(allowed, ", ")
	return func(_ visit, w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
		w.Header().Set("Allow", allow)
		return httpwire.Problemf(httpwire.MethodNotAllowed, "this route takes %s", allow)
	}
}

// jsonContentType is shared by all responses, to spare each an allocation.
var jsonContentType = []string{"application/json"}

// writeJSON answers 200. Nothing may cache the answer, since the same URL shows
// each tenant something else.
func writeJSON(w http.ResponseWriter, body any) { writeStatus(w, http.StatusOK, body) }

func writeStatus(w http.ResponseWriter, status int, body any) {
	w.Header()["Content-Type"] = jsonContentType
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}
