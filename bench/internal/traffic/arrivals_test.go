package traffic

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"
)

var source = Source{First: 100, Tenants: 10, Nodes: 4, PerSecond: 50, Units: 3}

func byTime(a, b Arrival) int { return cmp.Compare(a.At, b.At) }

func near(t *testing.T, what string, got, want, fraction float64) {
	t.Helper()
	if !(math.Abs(got-want) <= fraction*want) {
		t.Errorf("%s is %.4g, want %.4g", what, got, want)
	}
}

func TestStreams(t *testing.T) {
	const seconds = 4000
	for name, tc := range map[string]struct {
		stream Stream
		// dispersion is the variance of a second's arrivals over their mean. It is 0
		// for paced arrivals, 1 for Poisson, and 2m-1 for geometric batches of mean m.
		dispersion float64
	}{
		"Poisson": {source.Poisson(), 1},
		"once":    {source.Once(), 1},
		"pages":   {source.Pages(), 2*PageRequests - 1},
	} {
		t.Run(name, func(t *testing.T) {
			stream := Until(seconds*time.Second, tc.stream)
			all := slices.Collect(stream)
			if !slices.IsSortedFunc(all, byTime) {
				t.Error("the arrivals are not in order")
			}
			if !slices.Equal(all, slices.Collect(stream)) {
				t.Error("a second walk gave other arrivals")
			}
			bySecond, byNode := make([]float64, seconds), make([]float64, source.Nodes)
			for _, a := range all {
				bySecond[a.At/time.Second]++
				byNode[a.Node] += float64(a.Units)
			}
			mean, variance := float64(len(all))/seconds, 0.0
			for _, n := range bySecond {
				variance += (n - mean) * (n - mean) / seconds
			}
			near(t, "the rate", mean, source.PerSecond, 0.04)
			near(t, "the dispersion", variance/mean, tc.dispersion, 0.12)
			for _, units := range byNode {
				near(t, "a node's units", units, float64(len(all)*source.Units/source.Nodes), 0.03)
			}
		})
	}
}

func TestPoissonSharesArrivalsAmongItsTenants(t *testing.T) {
	const seconds = 1000
	counts := map[int]float64{}
	for a := range Until(seconds*time.Second, source.Poisson()) {
		counts[a.Tenant]++
	}
	for i := range source.Tenants {
		near(t, "a tenant's arrivals", counts[source.First+i], seconds*source.PerSecond/float64(source.Tenants), 0.06)
	}
}

func TestOnceNeverRepeatsATenant(t *testing.T) {
	seen := map[int]bool{}
	for a := range Until(time.Minute, source.Once()) {
		if seen[a.Tenant] {
			t.Fatalf("tenant %d came twice", a.Tenant)
		}
		seen[a.Tenant] = true
	}
}

func TestAPageIsOneTenantsShortBurstOverTheNodes(t *testing.T) {
	sparse := source
	sparse.Tenants = math.MaxInt32 // so that a tenant loads one page
	pages := map[int][]Arrival{}
	for a := range Until(time.Hour, sparse.Pages()) {
		pages[a.Tenant] = append(pages[a.Tenant], a)
	}
	var requests, single, pairs, split float64
	for _, page := range pages {
		requests += float64(len(page))
		if took := page[len(page)-1].At - page[0].At; took > PageSpread {
			t.Fatalf("a page took %v", took)
		}
		if len(page) == 1 {
			single++
			continue
		}
		pairs++
		if page[0].Node != page[1].Node {
			split++
		}
	}
	near(t, "the mean size", requests/float64(len(pages)), PageRequests, 0.04)
	near(t, "the part of pages with one request", single/float64(len(pages)), 1.0/PageRequests, 0.1)
	near(t, "the part that starts on two nodes", split/pairs, 1-1/float64(source.Nodes), 0.03)
}

func TestMergeKeepsEveryArrivalInOrder(t *testing.T) {
	long, short, none := Until(time.Minute, source.Poisson()), Until(time.Second, source.Pages()), Source{}.Poisson()
	for _, pair := range [][2]Stream{{long, short}, {short, long}, {none, long}, {long, none}} {
		want := slices.AppendSeq(slices.Collect(pair[0]), pair[1])
		slices.SortStableFunc(want, byTime)
		if got := slices.Collect(Merge(pair[0], pair[1])); !slices.Equal(got, want) {
			t.Errorf("merged %d arrivals, want %d in order", len(got), len(want))
		}
	}
}
