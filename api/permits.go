package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

const (
	defaultTTL = 30 * time.Second
	// defaultWait is how long a request without max_wait waits for capacity.
	defaultWait = 30 * time.Second
	// longestWait bounds max_wait. Few proxies keep a silent request for longer.
	longestWait = 5 * time.Minute
	// answerTime is what a response gets after a wait, for Redis and for the wire.
	answerTime = 30 * time.Second
)

type issuedPermit struct {
	ID              string    `json:"id"`
	Tenant          string    `json:"tenant"`
	Admission       string    `json:"admission"`
	QueueWaitMillis int64     `json:"queue_wait_ms"`
	ExpiresAt       time.Time `json:"expires_at"`
}

type renewedPermit struct {
	ID        string    `json:"id"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (s visit) issuePermit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	req, problem := readPermitRequest(w, r, issueKeys)
	if problem != nil {
		return problem
	}
	if req.Tenant, problem = s.tenant(r, req.Tenant); problem != nil {
		return problem
	}
	if req.Surface == "" {
		return invalid(`"surface" is missing; a request looks like {"tenant": "acme", "surface": "query"}`)
	}

	wait := defaultWait
	if req.MaxWait > 0 {
		wait = req.MaxWait + defaultWait // the gate keeps max_wait itself
	}
	ctx, cancel := s.longWait(w, r, wait)
	defer cancel()
	permit, err := s.control.Issue(ctx, req.Request, cmp.Or(req.ttl, defaultTTL))
	if err != nil && s.Serving.Err() != nil {
		return httpwire.Problemf(httpwire.ShuttingDown, "this node is shutting down")
	}

	costs := chargesOf(req.Request)
	httpwire.SetRateLimit(w.Header(), s.Gate, req.Tenant, costs, admission.DecisionOf(err))
	if err != nil {
		return httpwire.PermitRefusal(s.Gate, req.Tenant, err)
	}
	if !deliver(w, r, req.Tenant, permit) {
		s.takeBack(context.WithoutCancel(ctx), permit.ID, costs)
	}
	return nil
}

// longWait returns a context for a wait beyond the server's usual deadline. It
// also ends when the client leaves or the node stops.
func (s *server) longWait(w http.ResponseWriter, r *http.Request, wait time.Duration) (context.Context, context.CancelFunc) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + answerTime)) // fails only where there is none
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	stop := context.AfterFunc(s.Serving, cancel)
	return ctx, func() { stop(); cancel() }
}

// chargesOf returns the costs of a request, with the one that the gate adds.
func chargesOf(req control.Request) (costs []fairlease.Cost) {
	for _, c := range req.Costs {
		costs = append(costs, fairlease.Cost(c))
	}
	listed := slices.ContainsFunc(costs, func(c fairlease.Cost) bool { return c.Meter == policy.Queries })
	if req.Surface == "query" && !listed && len(costs) < fairlease.MaxCosts {
		costs = append(costs, fairlease.Cost{Meter: policy.Queries, Units: 1})
	}
	return costs
}

// deliver reports whether the permit was sent to a client that was still there.
func deliver(w http.ResponseWriter, r *http.Request, tenant string, p control.Permit) bool {
	if r.Context().Err() != nil {
		return false
	}
	answer := issuedPermit{ID: p.ID, Tenant: tenant, Admission: "fast", ExpiresAt: p.Expires.UTC()}
	if p.Queued {
		answer.Admission, answer.QueueWaitMillis = "queued", p.Waited.Milliseconds()
	}
	w.Header().Set("Location", "/v1/permits/"+p.ID)
	writeStatus(w, http.StatusCreated, answer)
	err := http.NewResponseController(w).Flush()
	return err == nil || errors.Is(err, http.ErrNotSupported)
}

// takeBack ends a permit that nobody got, and refunds its estimates.
func (s *server) takeBack(ctx context.Context, id string, estimates []fairlease.Cost) {
	nothing := make([]control.Cost, len(estimates))
	for i, c := range estimates {
		nothing[i].Meter = c.Meter
	}
	if s.control.ReleaseAs(ctx, id, nothing, adaptive.Failed) != nil {
		_ = s.control.ReleaseAs(ctx, id, nil, adaptive.Failed) // a meter may be gone; if Redis is, the ttl ends the permit
	}
}

// heldPermit reads a call on the permit in the path, whose id names its tenant.
func (s visit) heldPermit(w http.ResponseWriter, r *http.Request, keys []string) (permitRequest, *httpwire.Problem) {
	req, problem := readPermitRequest(w, r, keys)
	if problem != nil {
		return req, problem
	}
	named, problem := s.TenantHeader.Named(r.Header, req.Tenant)
	owner, valid := control.PermitTenant(r.PathValue("id"))
	switch {
	case problem != nil:
	case !valid:
		problem = noSuchPermit()
	case named != "" && named != owner:
		problem = httpwire.Problemf(httpwire.Forbidden, "the permit is another tenant's")
	default:
		req.Tenant, problem = s.tenant(r, owner)
	}
	return req, problem
}

func noSuchPermit() *httpwire.Problem {
	return httpwire.Problemf(httpwire.NotFound, "the permit has ended, or never was")
}

func (s visit) renewPermit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	req, problem := s.heldPermit(w, r, renewKeys)
	if problem != nil {
		return problem
	}
	id := r.PathValue("id")
	expires, err := s.control.Renew(r.Context(), id, req.ttl)
	switch {
	case errors.Is(err, control.ErrUnknownPermit):
		return noSuchPermit()
	case err != nil:
		return httpwire.PermitRefusal(s.Gate, req.Tenant, err)
	}
	writeJSON(w, renewedPermit{ID: id, ExpiresAt: expires.UTC()})
	return nil
}

func (s visit) releasePermit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	req, problem := s.heldPermit(w, r, releaseKeys)
	if problem != nil {
		return problem
	}
	// A client need not stay for the answer.
	if err := s.control.ReleaseAs(context.WithoutCancel(r.Context()), r.PathValue("id"), req.Costs, req.outcome); err != nil {
		return httpwire.PermitRefusal(s.Gate, req.Tenant, err)
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
