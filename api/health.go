package api

import (
	"net/http"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

// health is the answer of a node that is well enough to serve.
type health struct {
	Status   string `json:"status"`
	Degraded bool   `json:"degraded"`
}

func (s visit) live(w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
	writeJSON(w, health{Status: "ok", Degraded: s.Gate.Degraded()})
	return nil
}

// ready never depends on Redis. All nodes lose it together, and taking them all
// out of rotation would turn looser limits into no service.
func (s visit) ready(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	if s.Draining() {
		return httpwire.Problemf(httpwire.ShuttingDown, "this node is shutting down")
	}
	return s.live(w, r)
}

func (s visit) metrics(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	s.Metrics.ServeHTTP(w, r)
	return nil
}
