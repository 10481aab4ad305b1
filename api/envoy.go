package api

import (
	"net/http"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

// envoyJSON takes its tenant from the call's domain, never from a header.
func (s visit) envoyJSON(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	if s.Envoy == nil {
		return envoyIsOff()
	}
	s.Envoy.ServeJSON(w, r, func(tenant string) *httpwire.Problem {
		_, problem := s.Auth.SpendFor(s.caller, tenant)
		return problem
	})
	return nil
}

func (s visit) envoyHealth(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	if s.Envoy == nil {
		return envoyIsOff()
	}
	s.Envoy.ServeHealth(w, r)
	return nil
}

func envoyIsOff() *httpwire.Problem {
	return httpwire.Problemf(httpwire.NotFound, "this node runs without --envoy-config")
}
