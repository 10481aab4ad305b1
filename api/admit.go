package api

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

// batchPatience is the longest that all the requests of a batch together wait
// for Redis. It covers a full batch of exact meters at 2 ms a round trip. After it,
// leased meters are decided from what the node already holds.
const batchPatience = 2 * time.Second

func (s visit) admit(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	body := newBodyReader()
	defer body.release()
	if problem := body.load(w, r, maxAdmitBytes); problem != nil {
		return problem
	}
	req, problem := body.one()
	if problem != nil {
		return problem
	}
	tenant, problem := s.tenant(r, req.tenant)
	if problem != nil {
		return problem
	}

	d := s.Gate.AdmitContext(r.Context(), tenant, req.costs...)
	httpwire.SetRateLimit(w.Header(), s.Gate, tenant, req.costs, d)
	if !d.Allowed {
		return httpwire.Refusal(s.Gate, tenant, d)
	}
	w.Header()["Content-Type"] = jsonContentType
	_, _ = w.Write(append(admitted{tenant, d.Shadowed}.appendJSON(body.spare()), '\n'))
	return nil
}

func (s visit) admitBatch(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	body := newBodyReader()
	defer body.release()
	if problem := body.load(w, r, maxBatchBytes); problem != nil {
		return problem
	}
	requests, problem := body.batch()
	if problem != nil {
		return problem
	}
	for i := range requests {
		if requests[i].tenant, problem = s.tenant(r, requests[i].tenant); problem != nil {
			return inRequest(i, problem)
		}
	}

	// Nothing is charged until the whole batch is known to be well formed.
	ctx, cancel := context.WithTimeout(r.Context(), batchPatience)
	defer cancel()
	results := make([]verdict, len(requests))
	for i, req := range requests {
		if d := s.Gate.AdmitContext(ctx, req.tenant, req.costs...); d.Allowed {
			results[i].admitted = admitted{req.tenant, d.Shadowed}
		} else {
			results[i].refusal = httpwire.Refusal(s.Gate, req.tenant, d)
		}
	}
	writeJSON(w, batchAnswer{results})
	return nil
}

// admitted is the answer to a request that is allowed.
type admitted struct {
	tenant   string
	shadowed bool
}

// appendJSON does without reflection, since most responses are this one.
func (a admitted) appendJSON(out []byte) []byte {
	out = append(out, `{"allowed":true,"tenant":`...)
	out, _ = jsontext.AppendQuote(out, a.tenant) // an id is valid UTF-8
	if a.shadowed {
		out = append(out, `,"shadowed":true`...)
	}
	return append(out, '}')
}

type batchAnswer struct {
	Results []verdict `json:"results"`
}

// verdict is the body that a request of a batch would have got alone.
type verdict struct {
	admitted admitted
	refusal  *httpwire.Problem // nil if it is allowed
}

func (v verdict) MarshalJSON() ([]byte, error) {
	if v.refusal != nil {
		return json.Marshal(v.refusal)
	}
	return v.admitted.appendJSON(nil), nil
}
