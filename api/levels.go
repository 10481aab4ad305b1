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

type level struct {
	Tenant    string `json:"tenant"`
	Dimension string `json:"dimension"`
	Value     int64  `json:"value"`
}

func (s visit) putLevel(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	l, problem := readLevel(w, r)
	if problem != nil {
		return problem
	}
	if l.Tenant, problem = s.tenant(r, l.Tenant); problem != nil {
		return problem
	}
	if state := cmp.Or(s.control.Tenant(l.Tenant).Lifecycle, policy.Active); state != policy.Active {
		return httpwire.Refusal(s.Gate, l.Tenant, fairlease.Decision{Reason: fairlease.TenantInactive})
	}
	if s.Drift.Check(r.Context()) {
		return httpwire.Problemf(httpwire.StoreDrift, drift.Advice)
	}
	err := s.Watch.Report(r.Context(), l.Tenant, l.Dimension, l.Value)
	refusal, refused := errors.AsType[*fairlease.Refusal](err)
	if !refused {
		return s.answer(w, l, err)
	}
	problem = httpwire.PermitRefusal(s.Gate, l.Tenant, err)
	switch refusal.Reason {
	case fairlease.UnknownMeter:
		problem.Detail = "the dimension is not storage_bytes, nor one that the tenant's policy has under levels, or only under targets"
	case fairlease.CapacityExceeded:
		problem.Detail = "the level is above the tenant's hard limit"
	default:
	}
	return problem
}

func readLevel(w http.ResponseWriter, r *http.Request) (l level, problem *httpwire.Problem) {
	if l.Dimension = r.PathValue("dimension"); len(l.Dimension) > maxMeterBytes {
		return l, invalid("a dimension's name is over %d bytes", maxMeterBytes)
	}
	b := newBodyReader()
	defer b.release()
	if problem = b.loadOptional(w, r, maxAdmitBytes); problem != nil {
		return l, problem
	}
	value := policy.Unlimited // until one is read
	problem = b.object(`a level, as in {"value": 8200},`, func(key []byte) (problem *httpwire.Problem) {
		switch string(key) {
		case "tenant":
			l.Tenant, problem = b.tenantID()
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
	switch l.Value = int64(value); {
	case problem != nil:
		return l, problem
	case value == policy.Unlimited:
		return l, invalid(`"value" must be a whole number, as in {"value": 8200}`)
	}
	return l, b.end()
}
