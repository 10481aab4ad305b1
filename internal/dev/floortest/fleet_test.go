package floortest

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

const (
	// meter is what adapters are told to charge.
	meter = "calls"
	// queryMeter is what the Postgres adapters charge by themselves.
	queryMeter = "queries"
	// acme is the tenant, wherever one is enough.
	acme = "acme"
)

var oneCall = []fairlease.Cost{{Meter: meter, Units: 1}}

func limitedTo(limit policy.Rate) fairlease.Config {
	return fairlease.Config{Defaults: policy.Policy{Rates: map[string]policy.Rate{meter: limit, queryMeter: limit}}}
}

// A sender makes n requests of one unit in a row, through an adapter on one node,
// and returns how many were admitted. It fails the test on any answer other
// than an admission or a refusal for the rate.
type sender func(tenant string, n int) (admitted int)

// oneByOne makes a sender of a function that makes one request.
func oneByOne(request func(tenant string) bool) sender {
	return func(tenant string, n int) (admitted int) {
		for range n {
			if request(tenant) {
				admitted++
			}
		}
		return admitted
	}
}

// fleet is one adapter on every node of a deployment.
type fleet struct {
	t     *testing.T
	limit policy.Rate
	nodes []sender
}

func (f fleet) perSecond() float64 { return float64(f.limit.Limit) / f.limit.Per.Seconds() }

// slack is S of docs/guarantees.md, for costs of one unit.
func (f fleet) slack() float64 {
	nodes := float64(len(f.nodes))
	advance := max(1, min(float64(f.limit.Burst)/(2*nodes), 0.1*f.perSecond()))
	return 0.25*f.perSecond() + nodes*(advance+1)
}

// wantWhole sends requests that are within the limit, and requires that all pass.
func (f fleet) wantWhole(node, n int) (admitted int) {
	f.t.Helper()
	admitted = f.nodes[node](acme, n)
	if admitted != n {
		f.t.Errorf("floor: %d of %d requests in a row passed", admitted, n)
	}
	return admitted
}

// wantCeiling offers two more bursts, spread over the nodes. With those that were
// admitted since start, no more may pass than the bound allows.
func (f fleet) wantCeiling(start time.Time, admitted int) {
	f.t.Helper()
	const volley = 10
	offered := admitted
	for i := range 2 * int(f.limit.Burst) / volley {
		offered += volley
		admitted += f.nodes[i%len(f.nodes)](acme, volley)
	}
	elapsed := time.Since(start)
	ceiling := float64(f.limit.Burst) + f.perSecond()*elapsed.Seconds() + f.slack()
	if float64(admitted) > ceiling {
		f.t.Errorf("ceiling: %d passed in %v, want at most %.1f", admitted, elapsed, ceiling)
	} else if float64(offered) <= ceiling {
		f.t.Errorf("ceiling: untested, since only %d were offered in %v, and %.1f may pass", offered, elapsed, ceiling)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
