package api

import (
	"fmt"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxBatchRequests keeps a batch to a few milliseconds of a core.
	maxBatchRequests = 1000
	// maxMeterBytes is longer than any name that a policy can hold.
	maxMeterBytes = 256

	exampleRequest = `{"tenant": "acme", "costs": {"results_ingested": 1}}`
)

// request is a well-formed request for admission.
type request struct {
	tenant string           // a valid id, or empty if the body names none
	costs  []fairlease.Cost // at least one, each in range and on another meter
}

// one reads a body that is a single request.
func (b *bodyReader) one() (request, *httpwire.Problem) {
	req, problem := b.request()
	if problem != nil {
		return request{}, problem
	}
	return req, b.end()
}

// batch reads a body that is a list of requests, bare or under "requests".
func (b *bodyReader) batch() (requests []request, problem *httpwire.Problem) {
	if b.dec.PeekKind() == '[' {
		requests, problem = b.requests()
	} else {
		problem = b.object("a batch that is not an array", func(key []byte) (problem *httpwire.Problem) {
			if string(key) != "requests" {
				return invalid(`unknown key %.*q; a batch has only "requests"`, maxEcho, key)
			}
			requests, problem = b.requests()
			return problem
		})
	}
	switch {
	case problem != nil:
		return nil, problem
	case requests == nil:
		return nil, invalid(`"requests" is missing`)
	}
	return requests, b.end()
}

// requests reads an array. An empty one is not nil.
func (b *bodyReader) requests() ([]request, *httpwire.Problem) {
	if problem := b.expect('[', `"requests"`, "an array"); problem != nil {
		return nil, problem
	}
	requests := []request{}
	for b.dec.PeekKind() != ']' {
		req, problem := b.request()
		switch {
		case problem != nil:
			return nil, inRequest(len(requests), problem)
		case len(requests) == maxBatchRequests:
			return nil, invalid("a batch holds at most %d requests", maxBatchRequests)
		}
		requests = append(requests, req)
	}
	return requests, b.expect(']', `"requests"`, "closed")
}

// inRequest says which request of a batch has the problem.
func inRequest(index int, problem *httpwire.Problem) *httpwire.Problem {
	problem.Detail = fmt.Sprintf("requests[%d]: %s", index, problem.Detail)
	return problem
}

func (b *bodyReader) request() (req request, problem *httpwire.Problem) {
	problem = b.object("a request", func(key []byte) (problem *httpwire.Problem) {
		switch string(key) {
		case "tenant":
			req.tenant, problem = b.tenantID()
		case "costs":
			req.costs, problem = b.costsByMeter()
		default:
			problem = invalid(`unknown key %.*q; a request has "tenant" and "costs"`, maxEcho, key)
		}
		return problem
	})
	if problem == nil && len(req.costs) == 0 {
		problem = invalid(`"costs" must name at least one meter, as in %s`, exampleRequest)
	}
	return req, problem
}

func (b *bodyReader) tenantID() (string, *httpwire.Problem) {
	text, problem := b.text(`"tenant"`)
	if problem != nil {
		return "", problem
	}
	id := string(text)
	if err := policy.CheckTenantID(id); err != nil {
		return "", httpwire.Problemf(httpwire.InvalidTenant, `"tenant": %v`, err)
	}
	return id, nil
}

func (b *bodyReader) costsByMeter() ([]fairlease.Cost, *httpwire.Problem) {
	first := len(b.costs)
	problem := b.object(`"costs"`, func(meter []byte) *httpwire.Problem {
		switch {
		case len(b.costs)-first == fairlease.MaxCosts:
			return invalid(`"costs" may name at most %d meters`, fairlease.MaxCosts)
		case len(meter) > maxMeterBytes:
			return invalid("a meter's name is over %d bytes", maxMeterBytes)
		}
		value, err := b.dec.ReadValue()
		if err != nil {
			return malformed(err)
		}
		units, err := parseUnits(value)
		if err != nil {
			return invalid("the cost of %q %v", meter, err)
		}
		b.costs = append(b.costs, fairlease.Cost{Meter: string(meter), Units: units})
		return nil
	})
	return b.costs[first:], problem
}
