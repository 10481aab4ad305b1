package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease"
)

// counts says what became of one tenant's messages.
type counts struct {
	name                  string
	offered, stored, shed int
	// central is how many one central bucket admits of the same arrivals.
	central int
}

// ratio is 1 if the replicas stored as many messages as the central bucket admits.
func (c counts) ratio() float64 { return float64(c.stored) / float64(c.central) }

type report struct {
	tenants []counts
	// degraded is set if any replica went on without Redis, at any time.
	degraded bool
}

func (r report) write(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "tenant\toffered\tstored\tshed\t")
	var flooded counts
	for _, c := range r.tenants {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t\n", c.name, c.offered, c.stored, c.shed)
		if c.name == flood {
			flooded = c
		}
	}
	fmt.Fprintf(table, "\nOne central bucket would have admitted %d of the flood. The replicas stored %.4f times that.\n",
		flooded.central, flooded.ratio())
	if r.degraded {
		fmt.Fprintln(table, "A replica degraded: for a time it decided without Redis.")
	} else {
		fmt.Fprintln(table, "No replica degraded.")
	}
	return table.Flush()
}

// hasDegraded reports whether a call to Redis has ever failed, or the gate's
// metrics cannot tell. [fairlease.Gate.Degraded] speaks only of the present.
func hasDegraded(gate *fairlease.Gate) bool {
	registry := prometheus.NewRegistry()
	registry.MustRegister(gate.Collector())
	families, _ := registry.Gather() // after an error, the counter may be missing
	for _, family := range families {
		if family.GetName() == "fairlease_sync_errors_total" {
			return family.GetMetric()[0].GetCounter().GetValue() > 0
		}
	}
	return true
}
