package api

import (
	"net/http"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// maxLabelBytes is the gate's limit on a resource, an operation and a backend.
const maxLabelBytes = 256

// The keys that each call takes.
var (
	issueKeys   = []string{"tenant", "surface", "units", "costs", "resource", "operation", "backend", "ttl", "max_wait"}
	renewKeys   = []string{"tenant", "ttl"}
	releaseKeys = []string{"tenant", "costs", "outcome"}
)

// permitRequest is the body of a call on permits. What it leaves out is zero.
type permitRequest struct {
	control.Request
	ttl     time.Duration
	outcome adaptive.Outcome
}

var outcomes = map[string]adaptive.Outcome{"ok": adaptive.OK, "timeout": adaptive.Timeout, "failed": adaptive.Failed}

// readPermitRequest reads a body, which may be empty, with some of these keys.
func readPermitRequest(w http.ResponseWriter, r *http.Request, keys []string) (req permitRequest, problem *httpwire.Problem) {
	b := newBodyReader()
	defer b.release()
	if problem = b.loadOptional(w, r, maxAdmitBytes); problem != nil || b.data.Len() == 0 {
		return req, problem
	}
	problem = b.object("the body", func(key []byte) *httpwire.Problem {
		if !slices.Contains(keys, string(key)) {
			return invalid("unknown key %.*q; this call takes %q", maxEcho, key, keys)
		}
		if b.dec.PeekKind() == 'n' { // which many clients write for a member that is not set
			return b.expect('n', "the value", "null")
		}
		return b.permitMember(string(key), &req)
	})
	if problem == nil {
		problem = b.end()
	}
	return req, problem
}

func (b *bodyReader) permitMember(key string, req *permitRequest) (problem *httpwire.Problem) {
	switch key {
	case "tenant":
		req.Tenant, problem = b.tenantID()
	case "surface":
		req.Surface, problem = b.label(key)
	case "resource":
		req.Resource, problem = b.label(key)
	case "operation":
		req.Operation, problem = b.label(key)
	case "backend":
		req.Backend, problem = b.label(key)
	case "outcome":
		text, problem := b.text(key)
		outcome, known := outcomes[string(text)]
		if problem != nil || !known {
			return invalid(`outcome must be "ok", "timeout" or "failed"`)
		}
		req.outcome = outcome
	case "ttl":
		req.ttl, problem = b.duration(key, control.MinTTL, control.MaxTTL)
	case "max_wait":
		req.MaxWait, problem = b.duration(key, 0, longestWait)
		req.NoWait = req.MaxWait == 0
	case "units":
		value, err := b.dec.ReadValue()
		if err != nil {
			return malformed(err)
		}
		if req.Units, err = parseUnits(value); err != nil {
			return invalid("units %v", err)
		}
	case "costs":
		costs, problem := b.costsByMeter()
		for _, c := range costs {
			req.Costs = append(req.Costs, control.Cost(c))
		}
		return problem
	}
	return problem
}

func (b *bodyReader) label(key string) (string, *httpwire.Problem) {
	text, problem := b.text(key)
	if len(text) > maxLabelBytes {
		return "", invalid("%s is over %d bytes", key, maxLabelBytes)
	}
	return string(text), problem
}

func (b *bodyReader) duration(key string, least, most time.Duration) (time.Duration, *httpwire.Problem) {
	text, problem := b.text(key)
	d, err := time.ParseDuration(string(text))
	if problem != nil || err != nil || d < least || d > most {
		return 0, invalid(`%s must be a duration such as "5s", from %v to %v`, key, least, most)
	}
	return d, nil
}
