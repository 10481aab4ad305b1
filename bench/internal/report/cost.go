package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/fairlease/fairlease/bench/internal/compare"
	"github.com/fairlease/fairlease/bench/internal/contender"
)

func caseName(c compare.Case) string {
	verb, keys, cores := "admitting", number(c.Keys)+" keys", number(c.Cores)+" cores"
	if c.Refusing {
		verb = "refusing"
	}
	if c.Keys == 1 {
		keys = "one key"
	}
	if c.Cores == 1 {
		cores = "1 core"
	}
	return verb + ", " + keys + ", " + cores
}

const costMethod = "Time is wall time over the decisions of all callers on one node, background work included, with keys in " +
	"random order. Cores are GOMAXPROCS; Redis runs beside them. Refused keys have spent a limit of 10 an hour. A round " +
	"fails the run, and is left out, unless every call had the outcome of its case."

func costs(p *page, all []compare.Cost) {
	p.say("## Cost per decision")
	p.say(costMethod + " Contenders that wait have the number of callers that was fastest in a trial, so their " +
		"figure is throughput and not latency. Gubernator is called as a library and owns every key, with no peer to " +
		"tell: its best case. On one node, static limit/N is the same code as x/time/rate, so their gap shows the noise.")
	costFigures(p, "cost", all)
}

func admits(p *page, all []compare.Cost) {
	p.say("## Admit over many tenants")
	p.say(costMethod + " The limiters take turns, each time on a new node, and figures are the medians of their rounds.")
	costFigures(p, "admit", all)
}

func costFigures(p *page, chart string, all []compare.Cost) {
	const decades = 5 // 1 ns to 100 µs
	var panels []panel
	var rows [][]string
	for _, cs := range group(all, func(c compare.Cost) compare.Case { return c.Case }) {
		peer := slices.IndexFunc(cs, func(c compare.Cost) bool { return c.Contender == contender.TimeRate.Name })
		var bs []bar
		for _, c := range cs {
			var ofPeer string
			if peer >= 0 {
				ofPeer = number(c.Nanos/cs[peer].Nanos) + " ×"
			}
			least, most := c.Range()
			bs = append(bs, bar{c.Contender, nanos(c.Nanos), math.Log10(c.Nanos) / decades})
			rows = append(rows, []string{
				caseName(c.Case), c.Contender, nanos(c.Nanos), ofPeer, number(len(c.Rounds)), nanos(least) + " to " + nanos(most),
				nanos(c.CPUNanos), nanos(c.RedisNanos), number(c.Callers), fmt.Sprintf("%.2f", c.Allocations),
			})
		}
		panels = append(panels, bars(caseName(cs[0].Case), bs, 0))
	}
	p.chart(chart, "Time per decision, on a log scale from 1 ns; shorter is better", panels)
	p.table("Case|Limiter|Time|Of x/time/rate|Rounds|Their range|Process CPU|Redis CPU|Callers|Allocations", rows)
}
