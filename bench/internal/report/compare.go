package report

import (
	"fmt"
	"slices"

	"github.com/fairlease/fairlease/bench/internal/compare"
)

func comparison(p *page, r compare.Result) {
	losses, wins := standings(scores(r))
	p.say("Plain \"fairlease\" is a leased rate with Redis and the default failure mode. Accuracy is what was admitted " +
		"over what one central bucket admits of the same arrivals, so 1 is right. Differences under 5%% in time or in " +
		"an outage, and under 0.5%% in accuracy or of a core, count as none.")
	p.say("## Where fairlease loses")
	p.table("Measure|fairlease|Better", losses)
	p.say("## Where fairlease wins")
	p.table("Measure|fairlease|Worse", wins)
	costs(p, r.Costs)
	accuracy(p, r)
	outages(p, r)
}

func loadName(l compare.Load) string { return fmt.Sprintf("%s, %g × limit", l.Shape, l.Factor) }

func accuracy(p *page, r compare.Result) {
	if len(r.Accuracy) == 0 {
		return
	}
	p.say("## Accuracy and Redis CPU")
	p.say("%d nodes take %d tenants at once for %v, from cold. Each has a rate and a burst of %d. "+
		"A polled load is batches of %d calls in a row, to each node in turn; the others have Poisson arrivals. "+
		"A skewed load sends 85%% to one node, and a moving one sends all to a different node each second. x/time/rate "+
		"has the whole limit on each node. Gubernator uses its leaky bucket, and syncs every 100 ms unless marked. "+
		"Excess is the most by which any interval went over burst + rate × time. The process holds all nodes and the load generator.",
		compare.Nodes, len(r.Accuracy[0].Loads), r.Options.AccuracyRun, compare.AccuracyLimit, compare.PolledBatch)
	const top = 2.0
	head := "Limiter"
	var panels []panel
	for i, l := range r.Accuracy[0].Loads {
		head += "|" + loadName(l)
		var bs []bar
		for _, a := range r.Accuracy {
			bs = append(bs, bar{a.Contender, ratio(a.Loads[i].Ratio()), a.Loads[i].Ratio() / top})
		}
		panels = append(panels, bars(loadName(l), bs, 1/top))
	}
	var rows [][]string
	for _, a := range r.Accuracy {
		row, excess := []string{a.Contender}, 0.0
		for _, l := range a.Loads {
			row, excess = append(row, ratio(l.Ratio())), max(excess, l.Excess)
		}
		rows = append(rows, append(row, number(excess), percent(a.RedisCores), number(a.ScriptsPerSecond), percent(a.ProcessCores)))
	}
	p.chart("accuracy", "Admitted, over what one central bucket admits; the dashed line is right", panels)
	p.table(head+"|Worst excess|Redis CPU|Scripts/s|Process CPU", rows)
	wrongRefusals(p, r.Accuracy)
}

func wrongRefusals(p *page, all []compare.Accuracy) {
	p.say("### Wrongly refused")
	p.say("For the loads under the limit: requests that one central bucket admits and the limiter refused, of those offered.")
	head := "Limiter"
	for _, l := range all[0].Loads {
		if l.UnderLimit() {
			head += "|" + loadName(l)
		}
	}
	p.table(head, rowsOf(all, func(a compare.Accuracy) []string {
		row := []string{a.Contender}
		for _, l := range a.Loads {
			if l.UnderLimit() {
				row = append(row, number(l.WronglyRefused)+" of "+number(l.Offered))
			}
		}
		return row
	}))
}

func outages(p *page, r compare.Result) {
	p.say("## In an outage")
	p.say("One tenant offers %d times its limit of %d a second, evenly over %d nodes, for %v each before, during and "+
		"after the fault. The nodes lose Redis or, for Gubernator, each other. A call that ends in an error counts as "+
		"not admitted; a caller of redis_rate that fails open would admit them all. The contenders run side by side.",
		compare.OutageFactor, compare.OutageLimit, compare.Nodes, r.Options.OutagePhase)
	for _, fault := range group(r.Outages, func(o compare.Outage) string { return o.Fault }) {
		top := float64(compare.OutageFactor * compare.OutageLimit)
		for _, o := range fault {
			top = slices.Max(append([]float64{top}, o.Timeline...))
		}
		var panels []panel
		var rows [][]string
		for _, o := range fault {
			s := series{o.Timeline, top, compare.OutageLimit, 1.0 / 3, 2.0 / 3, (3 * r.Options.OutagePhase).String(), ink}
			if isOurs(o.Contender) {
				s.colour = ours
			}
			panels = append(panels, s.panel(o.Contender))
			for _, ph := range o.Phases {
				rows = append(rows, []string{
					o.Contender, ph.Name, number(ph.Offered), number(ph.Admitted), ratio(ph.Ratio()), number(ph.Failed),
					nanos(ph.Latency.P50), nanos(ph.Latency.P99), nanos(ph.Latency.Max),
				})
			}
		}
		name := fault[0].Fault
		p.say("### Connections %s", name)
		p.chart("outage-"+name, "Admitted per second while connections "+name+" (shaded); the dashed line is the limit", panels)
		p.table("Limiter|Phase|Offered|Admitted|Accuracy|Errors|p50|p99|Longest", rows)
	}
}
