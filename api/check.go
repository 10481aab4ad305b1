package api

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpadmit"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/policy"
)

const (
	costPrefix = "costs."
	// defaultCheckMeter is charged one unit by a check that names no costs.
	defaultCheckMeter = "api_calls"
	// realStatusHeader has the status that deny_status replaced.
	realStatusHeader = "Fairlease-Status"
)

// check is forward auth: a proxy asks whether to pass a request on.
func (s visit) check(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	w.Header().Set("Cache-Control", "no-store")
	q, problem := parseCheck(r.URL.RawQuery)
	if problem != nil {
		return problem
	}
	tenant, problem := s.tenant(r, "")
	if problem != nil {
		return q.disguise(w, problem)
	}
	if problem := s.decideCheck(w, r, tenant, q.costs); problem != nil {
		return q.disguise(w, problem)
	}
	w.Header().Set(s.TenantHeader.String(), tenant)
	return nil
}

func (s visit) decideCheck(w http.ResponseWriter, r *http.Request, tenant string, costs []fairlease.Cost) *httpwire.Problem {
	if len(costs) == 0 && hasMeter(s.Gate.Policy(tenant), defaultCheckMeter) {
		costs = []fairlease.Cost{{Meter: defaultCheckMeter, Units: 1}}
	}
	req := httpadmit.Request{Request: fairlease.Request{Tenant: tenant, Costs: costs}, RateHeaders: true}
	_, problem := httpadmit.Admit(s.Gate, w.Header(), r, req)
	return problem
}

func hasMeter(p policy.Policy, meter string) bool {
	_, rated := p.Rates[meter]
	_, budgeted := p.Budgets[meter]
	_, capped := p.RequestCaps[meter]
	return rated || budgeted || capped
}

// checkQuery is what a proxy's configuration asks for.
type checkQuery struct {
	costs     []fairlease.Cost
	denyAs403 bool
}

// parseCheck refuses whatever it does not know, and any repeat. So a client whose
// query a proxy appends cannot lower a cost that the proxy names.
func parseCheck(rawQuery string) (q checkQuery, _ *httpwire.Problem) {
	values, err := url.ParseQuery(rawQuery)
	if err != nil {
		return q, invalid("the query string is malformed")
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		value := values.Get(key)
		meter, isCost := strings.CutPrefix(key, costPrefix)
		switch {
		case len(values[key]) > 1:
			return q, invalid("the parameter %.*q is given twice", maxEcho, key)
		case key == "deny_status":
			if value != "403" && value != "429" {
				return q, invalid("deny_status must be 403 or 429")
			}
			q.denyAs403 = value == "403"
		case !isCost:
			return q, invalid("unknown parameter %.*q; a check has costs.METER and deny_status", maxEcho, key)
		case len(q.costs) == fairlease.MaxCosts || len(meter) > maxMeterBytes:
			return q, invalid("a check may name at most %d meters, of at most %d bytes", fairlease.MaxCosts, maxMeterBytes)
		default:
			units, err := strconv.ParseInt(value, 10, 64)
			if err != nil || units < 0 || units > fairlease.MaxUnits {
				return q, invalid("the cost of %q must be a whole number from 0 to %d", meter, int64(fairlease.MaxUnits))
			}
			q.costs = append(q.costs, fairlease.Cost{Meter: meter, Units: units})
		}
	}
	return q, nil
}

// disguise turns "try later" into a 403 for nginx, which would make it a 500.
func (q checkQuery) disguise(w http.ResponseWriter, p *httpwire.Problem) *httpwire.Problem {
	if q.denyAs403 && (p.Status == http.StatusTooManyRequests || p.Status == http.StatusServiceUnavailable) {
		w.Header().Set(realStatusHeader, strconv.Itoa(p.Status))
		p.Status, p.Title = http.StatusForbidden, http.StatusText(http.StatusForbidden)
	}
	return p
}
