package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// limitFlag returns the flag for a policy file that gives every tenant this rate on the meter.
func limitFlag(t *testing.T, rate string) string {
	t.Helper()
	return "--config=" + WriteFile(t, fmt.Sprintf("defaults: {rates: {%s: %s}}", meter, rate))
}

// tryOne asks for one unit. Any answer but 200 and 429 is an error. It may be
// called from any goroutine.
func (n *Node) tryOne(tenant string) (admitted bool, err error) {
	resp, err := n.try(admitRequest(tenant, meter, 1))
	if err == nil && resp.Status != http.StatusOK && resp.Status != http.StatusTooManyRequests {
		err = fmt.Errorf("POST /v1/admit: %d %s", resp.Status, resp.Body)
	}
	return resp.Status == http.StatusOK, err
}

// admitInARow asks for one unit so many times, and returns how many passed.
func (n *Node) admitInARow(tenant string, requests int) (passed int) {
	n.t.Helper()
	for range requests {
		admitted, err := n.tryOne(tenant)
		check(n.t, err)
		if admitted {
			passed++
		}
	}
	return passed
}

// slowSlack is S of docs/guarantees.md for costs of one unit, at a rate so slow
// that the advance is one unit too.
func slowSlack(perSecond float64, nodes int) float64 { return 0.25*perSecond + 2*float64(nodes) }

func TestTenAMinutePassOnAnyNodes(t *testing.T) {
	const tenants, burst, perSecond = 40, 10, 10.0 / 60
	nodes := Cluster(t, 4, testenv.Redis(t), limitFlag(t, "{limit: 10, per: 1m, burst: 10}"))
	dice := rand.New(rand.NewPCG(1, 2))
	passed := make([]int, tenants)
	round := func() {
		for i := range passed {
			passed[i] += nodes[dice.IntN(len(nodes))].admitInARow(fmt.Sprint("tenant-", i), 1)
		}
	}

	start := time.Now()
	for range burst {
		round()
		time.Sleep(200 * time.Millisecond) // nodes that have seen a tenant get time to lease its units
	}
	for i, n := range passed {
		if n != burst {
			t.Errorf("tenant %d: %d of its first %d requests passed", i, n, burst)
		}
	}

	for range 2 * burst {
		round()
	}
	ceiling := burst + perSecond*time.Since(start).Seconds() + slowSlack(perSecond, len(nodes))
	for i, n := range passed {
		if float64(n) > ceiling {
			t.Errorf("tenant %d: %d requests passed, want at most %.1f", i, n, ceiling)
		}
	}
	wantHealthy(t, nodes...)
}
