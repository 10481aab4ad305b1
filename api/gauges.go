package api

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/drift"
	"github.com/fairlease/fairlease/policy"
)

// gaugeReport is the answer to PUT /v1/levels/{dimension}: the value that a service
// has reported for one of a tenant's gauges.
type gaugeReport struct {
	Tenant    string `json:"tenant"`
	Dimension string `json:"dimension"`
	Value     int64  `json:"value"`
}

func (s visit) putGauge(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	g, problem := readGauge(w, r)
	if problem != nil {
		return problem
	}
	if g.Tenant, problem = s.tenant(r, g.Tenant); problem != nil {
		return problem
	}
	if state := cmp.Or(s.control.Tenant(g.Tenant).Lifecycle, policy.Active); state != policy.Active {
		return httpwire.Refusal(s.Gate, g.Tenant, fairlease.Decision{Reason: fairlease.TenantInactive})
	}
	if s.Drift.Check(r.Context()) {
		return httpwire.Problemf(httpwire.StoreDrift, drift.Advice)
	}
	err := s.Watch.Report(r.Context(), g.Tenant, g.Dimension, g.Value)
	refusal, refused := errors.AsType[*fairlease.Refusal](err)
	if !refused {
		return s.answer(w, g, err)
	}
	problem = httpwire.PermitRefusal(s.Gate, g.Tenant, err)
	switch refusal.Reason {
	case fairlease.UnknownMeter:
		problem.Detail = "the dimension is not storage_bytes, nor one that the tenant's policy has under levels, or only under targets"
	case fairlease.CapacityExceeded:
		problem.Detail = "the level is above the tenant's hard limit"
	default:
	}
	return problem
}

func readGauge(w http.ResponseWriter, r *http.Request) (g gaugeReport, problem *httpwire.Problem) {
	if g.Dimension = r.PathValue("dimension"); len(g.Dimension) > maxMeterBytes {
		return g, invalid("a dimension's name is over %d bytes", maxMeterBytes)
	}
	b := newBodyReader()
	defer b.release()
	if problem = b.loadOptional(w, r, maxAdmitBytes); problem != nil {
		return g, problem
	}
	value := policy.Unlimited // until one is read
	problem = b.object(`a level, as in {"value": 8200},`, func(key []byte) (problem *httpwire.Problem) {
		switch string(key) {
		case "tenant":
			g.Tenant, problem = b.tenantID()
		case "value":
			text, err := b.dec.ReadValue()
			if err != nil {
				return malformed(err)
			}
			if err := value.UnmarshalJSON(text); err != nil {
				return invalid("value: %.*s", maxLabelBytes, err)
			}
		default:
			problem = invalid(`unknown key %.*q; a level has "tenant" and "value"`, maxEcho, key)
		}
		return problem
	})
	switch g.Value = int64(value); {
	case problem != nil:
		return g, problem
	case value == policy.Unlimited:
		return g, invalid(`"value" must be a whole number, as in {"value": 8200}`)
	}
	return g, b.end()
}
