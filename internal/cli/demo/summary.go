package demo

import (
	"fmt"
	"io"
	"strings"
)

func printIntro(out io.Writer, shared string, urls []string) {
	fmt.Fprintf(out, "Three fairlease nodes share %s:\n  %s\n", shared, strings.Join(urls, "  "))
	fmt.Fprintf(out, "Each tenant may make %d calls a second in total, with a burst of %d.\n", limit, burst)
	for _, t := range tenants {
		fmt.Fprintf(out, "  %-6s sends %4d a second to POST /v1/admit, split %d/%d/%d over the nodes\n",
			t.id, t.rate(), t.rates[0], t.rates[1], t.rates[2])
	}
	fmt.Fprintf(out, "A third, %s, starts %d queries a second, which queue for its %d slots.\n", reporter, reportsPerSecond, slots)
}

func printSummary(out io.Writer, records []record) {
	fmt.Fprintf(out, "\n== Summary, as measured by the clients ==\n\n")
	fmt.Fprintf(out, "  %-7s %-14s %9s %10s %7s %7s\n", "tenant", "phase", "offered/s", "admitted/s", "shed/s", "limit/s")
	for i, t := range tenants {
		for _, r := range records {
			c, seconds := r.counts[i], r.elapsed.Seconds()
			fmt.Fprintf(out, "  %-7s %-14s %9.0f %10.0f %7.0f %7d\n",
				t.id, r.phase.name, float64(c.offered())/seconds, float64(c.admitted)/seconds, float64(c.shed)/seconds, limit)
		}
	}
	fmt.Fprintf(out, "\nThe first phase includes noisy's burst of %d, spread over %.0f s.\n", burst, records[0].elapsed.Seconds())
}

// printAccounts compares what the clients were told with what the nodes recorded.
func printAccounts(out io.Writer, told, recorded totals) {
	for i, t := range tenants {
		fmt.Fprintf(out, "Of %d calls by %s, %d were admitted and %d shed.\n", told[i].offered(), t.id, told[i].admitted, told[i].shed)
		if recorded[i] != told[i] {
			fmt.Fprintf(out, "  GET /v1/fairness differs: %d admitted and %d shed.\n", recorded[i].admitted, recorded[i].shed)
		}
	}
	if recorded == told {
		fmt.Fprintln(out, "GET /v1/fairness reports exactly these totals.")
	}
	fmt.Fprint(out, "\nNext, run a node with `fairlease serve`, and ask it:\n"+
		`  curl -i 127.0.0.1:8080/v1/admit -d '{"costs": {"results_ingested": 250}}'`+"\n")
}
