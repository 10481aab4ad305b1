package report

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease/bench/internal/scale"
	"github.com/fairlease/fairlease/bench/internal/soak"
)

func rowsOf[T any](items []T, row func(T) []string) (rows [][]string) {
	for _, item := range items {
		rows = append(rows, row(item))
	}
	return rows
}

func memory(p *page, tables []scale.Table) {
	p.say("## Memory and Close by table size")
	p.say("Each bucket has a tenant of its own, with a limit of 100 a second. Bytes are all the live heap that the gate " +
		"gained, ids and counts included. Every key is used again just before Close, and another gate then reads a sample of the totals.")
	p.table("Buckets|Redis|Bytes each, just filled|Bytes each, rested|x/time/rate, bytes|Fill per bucket|Close|Complete totals",
		rowsOf(tables, func(t scale.Table) []string {
			var usage string
			if t.WithRedis {
				usage = number(t.Usage.Complete) + " of " + number(t.Usage.Sampled)
			}
			return []string{
				number(t.Buckets), yes(t.WithRedis), number(t.FilledBytes), number(t.Bytes), number(t.PeerBytes),
				nanos(float64(t.Fill) / float64(t.Buckets)), nanos(t.Close), usage,
			}
		}))
}

func busyPermits(p *page, all []scale.Permits) {
	p.say("## A busy tenant's permits")
	p.say("One tenant under a cap on Redis, with no other bound. Each call goes to a random node. A permit counts as local if " +
		"Acquire and Release each took less than the fastest ping. The rows that hold their permits test the cap, and not the speed: " +
		"the run fails if the cap is exceeded, or if a caller that has room is refused.")
	permits(p, all)
}

func permits(p *page, all []scale.Permits) {
	p.table("Nodes|Callers|Cap|Held for|Permits/s|Local|Scripts per permit|Redis CPU per permit|Redis CPU|Refused|Most held at once",
		rowsOf(all, func(x scale.Permits) []string {
			var hold, peak string
			if x.Hold > 0 {
				hold, peak = nanos(x.Hold), number(x.Peak)
			}
			return []string{
				number(x.Nodes), number(x.Callers), number(x.Cap), hold, number(x.PerSecond), percent(x.Local),
				number(x.Scripts), nanos(x.RedisNanos), percent(x.RedisCores), number(x.Refused), peak,
			}
		}))
}

func stalls(p *page, all []scale.Stall) {
	p.say("## Admission during sweeps and scrapes")
	p.say("A probe tenant calls 50,000 times a second on a gate without Redis, whose table is crowded so that it is " +
		"swept as often as it may be, and scraped ten times a second. Time from due includes waiting for a core.")
	p.table("Buckets|Admit p99.9|Longest|From due p99.9|Longest|Scrapes|Longest scrape|Keys swept",
		rowsOf(all, func(s scale.Stall) []string {
			return []string{
				number(s.Buckets), nanos(s.Call.P999), nanos(s.Call.Max), nanos(s.FromDue.P999), nanos(s.FromDue.Max),
				number(s.Scrapes.Samples), nanos(s.Scrapes.Max), number(s.Swept),
			}
		}))
}

func crowds(p *page, all []scale.Crowd) {
	p.say("## What many nodes need of Redis")
	p.table("Nodes|Load|Calls/s planned|Reached|Admitted/s|Of the limit|Redis CPU|Scripts/s", rowsOf(all, func(c scale.Crowd) []string {
		var accuracy string
		if c.Want > 0 {
			accuracy = percent(c.PerSecond / c.Want)
		}
		return []string{
			number(c.Nodes), c.Load, number(c.PlannedPerSecond), number(c.CallsPerSecond),
			number(c.PerSecond), accuracy, percent(c.RedisCores), number(c.ScriptsPerSecond),
		}
	}))
}

func neighbours(p *page, all []scale.Neighbour) {
	p.say("## A modest tenant beside a refused one")
	p.say("Latency of Admit at a planned 4,000 calls a second, with one reading of the clock, in alternating rounds.")
	p.table("Redis|p50 alone|p50 beside|p99 alone|p99 beside|p99 ratio|Neighbour's volume|Of it refused|Modest calls refused|Modest calls/s reached",
		rowsOf(all, func(n scale.Neighbour) []string {
			return []string{
				yes(n.WithRedis), nanos(n.Alone.P50), nanos(n.Beside.P50), nanos(n.Alone.P99), nanos(n.Beside.P99),
				number(float64(n.Beside.P99) / float64(n.Alone.P99)), number(n.Volume) + " ×", percent(n.Refused), number(n.ModestRefused),
				number(n.ModestPerSecond),
			}
		}))
}

func sizing(p *page, s scale.Sizing) {
	p.say("## Unit costs for sizing")
	p.say("Permits of many tenants, each under a cap and all under a capacity, with no queue:")
	permits(p, s.Permits)
	p.say("One budget, spent a unit at a time on four nodes in turn. Trips include the gates' background calls:")
	p.table("Budget|Calls|Admitted|Trips|Redis CPU", rowsOf(s.Budgets, func(b scale.Budget) []string {
		return []string{number(b.Limit), number(b.Calls), number(b.Admitted), number(b.Scripts), nanos(b.RedisCPU)}
	}))
	p.say("What Redis holds for a tenant that has just used four nodes, by MEMORY USAGE, its usage counts included. " +
		"After a fill of over half a second, some leases may have expired and be missing:")
	p.table("The tenant uses|Bytes|Keys|Fill", rowsOf(s.Footprints, func(f scale.Footprint) []string {
		return []string{f.Uses, number(f.Bytes), number(f.Keys), nanos(f.Fill)}
	}))
}

func fairness(p *page, contests []scale.Contest) {
	p.say("## Fairness on real processes")
	p.say("Each tenant has a process of its own, and jobs hold one of %d slots for %v. Weights of 1:2:4 should get "+
		"14.3%%, 28.6%% and 57.1%%. In a FIFO control all processes ask as one tenant. Requests that were unserved "+
		"when the run ended count with their wait until then.", scale.Slots, scale.JobTime)
	var rows [][]string
	for _, c := range contests {
		rows = append(rows, rowsOf(c.Tenants, func(t scale.Contestant) []string {
			return []string{
				c.Name, percent(c.Busy), t.Name, percent(t.Share), number(t.Served), number(t.Unserved), nanos(t.Wait.P50), nanos(t.Wait.P99),
			}
		})...)
	}
	p.table("Run|Slots busy|Tenant|Share|Served|Unserved|Wait p50|Wait p99", rows)
}

func soaked(p *page, r soak.Result) {
	warm := slices.IndexFunc(r.Samples, func(s soak.Sample) bool { return s.At >= r.WarmUp })
	if warm < 0 {
		return
	}
	first, last := r.Samples[warm], r.Samples[len(r.Samples)-1]
	p.say("Heap and goroutines flat after the warm-up: **%s**. The process used %s of a core, and Redis %s. Redis keeps "+
		"a tenant's usage for an hour, so its keys grow through any shorter run.",
		yes(r.Verdict() == nil), percent(last.ProcessCPU.Seconds()/last.At.Seconds()), percent(last.RedisCPU.Seconds()/last.At.Seconds()))
	p.say("The slowest gate was shown %s new tenants a second.", number(r.Churn))
	var panels []panel
	var rows [][]string
	for _, m := range []struct {
		name string
		of   func(soak.Sample) float64
	}{
		{"Live heap, MiB", func(s soak.Sample) float64 { return float64(s.Heap) / (1 << 20) }},
		{"Goroutines", func(s soak.Sample) float64 { return float64(s.Goroutines) }},
		{"Tracked keys, all gates", func(s soak.Sample) float64 { return float64(s.TrackedKeys) }},
		{"Redis keys", func(s soak.Sample) float64 { return float64(s.RedisKeys) }},
	} {
		s := series{shadeTo: r.WarmUp.Seconds() / last.At.Seconds(), end: last.At.Round(time.Second).String(), colour: ours}
		for _, sample := range r.Samples {
			s.values = append(s.values, m.of(sample))
		}
		s.top = slices.Max(s.values)
		panels = append(panels, s.panel(m.name))
		rows = append(rows, []string{m.name, number(m.of(first)), number(m.of(last)), number(s.top)})
	}
	p.chart("soak", "Under tenant churn; the warm-up is shaded", panels)
	p.table("Measure|After the warm-up|At the end|Peak", rows)
}
