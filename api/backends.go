package api

import (
	"net/http"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// backendID names one instance behind a surface.
type backendID struct {
	Surface string `json:"surface"`
	Backend string `json:"backend"`
}

type backendState struct {
	backendID
	adaptive.Snapshot
}

type throttle struct {
	backendID
	adaptive.Throttle
}

// backends returns this node's adaptive limiters.
func (s *server) backends() []backendState {
	states := []backendState{}
	for _, b := range s.control.Backends() {
		b.Throttles = append([]adaptive.Throttle{}, b.Throttles...) // never null
		states = append(states, backendState{backendID{b.Surface, b.Name}, b.Snapshot})
	}
	return states
}

// throttles returns those that this node has on a tenant, or for "" on all.
func (s *server) throttles(tenant string) []throttle {
	found := []throttle{}
	for _, b := range s.backends() {
		for _, t := range b.Throttles {
			if tenant == "" || t.Tenant == tenant {
				found = append(found, throttle{b.backendID, t})
			}
		}
	}
	return found
}

func (s visit) listBackends(w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
	writeJSON(w, struct {
		Items []backendState `json:"items"`
	}{s.backends()})
	return nil
}
