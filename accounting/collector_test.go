package accounting_test

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/fairlease/fairlease/accounting"
)

func TestTheCollectorExportsEveryFamily(t *testing.T) {
	book := accounting.NewBook(10)
	book.Add("acme", "calls", accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 7, ShedUnits: 3, ShadowShedUnits: 2})
	book.AddPermits("acme", accounting.Permits{Allowed: 9, RejectedConcurrency: 1, RejectedBudget: 2, RejectedOther: 4, InFlight: 5})
	// This tenant has no permits and nothing shed by a shadow limit, so no such series.
	book.Add("plain", "bytes", accounting.Counts{AdmittedUnits: 8})

	const want = `
# HELP fairlease_admitted_units_total Units that this node admitted.
# TYPE fairlease_admitted_units_total counter
fairlease_admitted_units_total{meter="calls",tenant_id="acme"} 7
fairlease_admitted_units_total{meter="bytes",tenant_id="plain"} 8
# HELP fairlease_shed_units_total Units that this node refused.
# TYPE fairlease_shed_units_total counter
fairlease_shed_units_total{meter="calls",tenant_id="acme"} 3
fairlease_shed_units_total{meter="bytes",tenant_id="plain"} 0
# HELP fairlease_shadow_shed_units_total Units that this node admitted and a shadow limit would have refused.
# TYPE fairlease_shadow_shed_units_total counter
fairlease_shadow_shed_units_total{meter="calls",tenant_id="acme"} 2
# HELP fairlease_queries_allowed_total Permits that this node granted.
# TYPE fairlease_queries_allowed_total counter
fairlease_queries_allowed_total{tenant_id="acme"} 9
# HELP fairlease_queries_rejected_total Permits that this node refused.
# TYPE fairlease_queries_rejected_total counter
fairlease_queries_rejected_total{tenant_id="acme"} 7
# HELP fairlease_queries_in_flight Permits that this node granted and that have not ended.
# TYPE fairlease_queries_in_flight gauge
fairlease_queries_in_flight{tenant_id="acme"} 5
`
	if err := testutil.CollectAndCompare(book, strings.NewReader(want)); err != nil {
		t.Error(err)
	}
}
