package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/scale"
	"github.com/fairlease/fairlease/bench/internal/traffic"
)

// limiterDemand is one limiter's side of a [scale.Fleet].
type limiterDemand struct {
	name string
	scale.Demand
}

func sides(f scale.Fleet) [2]limiterDemand {
	return [2]limiterDemand{{contender.Leased.Name, f.Fairlease}, {contender.RedisRate.Name, f.RedisRate}}
}

func fleets(p *page, all []scale.Fleet) {
	if len(all) == 0 {
		return
	}
	first := all[0]
	p.say("## What active tenants need of Redis")
	p.say("Four nodes take an open-loop load, and both limiters get the same stream of arrivals. These are Poisson, except "+
		"that bursty has page loads of %d requests on average, within %v. A saturated tenant offers five times its limit. "+
		"fairlease is measured for %v after %v under load, and redis_rate for %v after %v. CPU is user and system time, in parts "+
		"of one core. Where a limiter did not keep up, its figures are what Redis got, and not what the load needs.",
		traffic.PageRequests, traffic.PageSpread,
		first.Fairlease.Window, first.Fairlease.WarmUp, first.RedisRate.Window, first.RedisRate.WarmUp)
	sweepChart(p, all)

	var loads, details, floods [][]string
	for _, f := range all {
		for _, d := range sides(f) {
			row := func(cells ...string) []string { return append([]string{workloadName(f.Workload), d.name}, cells...) }
			var ofPeer string
			if isOurs(d.name) && d.KeptUp() && f.RedisRate.KeptUp() {
				ofPeer = number(d.RedisCores/f.RedisRate.RedisCores) + " ×"
			}
			loads = append(loads, row(number(d.PerSecond(d.Planned)), number(d.PerSecond(d.Answered)), yes(d.KeptUp()),
				cores(d.RedisCores), ofPeer, number(d.ScriptsPerSecond), number(d.Shed), number(d.Failed)))
			var late string
			if d.SyncMean > 0 {
				late = nanos(d.SyncMean)
			}
			details = append(details, row(cores(d.HalfCores[0]), cores(d.HalfCores[1]), cores(d.ProcessCores),
				number(float64(d.RedisBytes)/(1<<20)), number(d.RedisKeys), late, yes(d.Degraded)))
			if f.Saturated > 0 {
				floods = append(floods, row(percent(d.FloodAdmitted), percent(d.FloodSinceStart)))
			}
		}
	}
	p.table("Case|Limiter|Calls/s planned|Reached|Kept up|Redis CPU|Of redis_rate|Scripts/s|Modest calls shed|Errors", loads)
	p.say("If the halves of a window differ, the load on Redis was not steady yet.")
	p.table("Case|Limiter|Redis CPU, first half|Second half|Process CPU|Redis MiB|Keys|Mean sync|Degraded", details)
	if len(floods) > 0 {
		p.say("What the saturated tenants got:")
		p.table("Case|Limiter|Of the limit|Since the start, of burst and limit", floods)
	}
}

func workloadName(w scale.Workload) string {
	tenants, per := number(w.Tenants)+" tenants", w.Limit.Per.String()
	if w.Tenants == 0 {
		tenants = "new keys"
	}
	switch w.Limit.Per {
	case time.Second:
		per = "second"
	case time.Minute:
		per = "minute"
	}
	return string(w.Case) + ": " + tenants + ", limit " + number(w.Limit.Units) + " a " + per
}

// cores keeps three digits, since a quiet Redis uses under a thousandth of a core.
func cores(part float64) string { return number(100*part) + "%" }

func sweepChart(p *page, all []scale.Fleet) {
	sweep := slices.DeleteFunc(slices.Clone(all), func(f scale.Fleet) bool { return f.Case != scale.Poisson })
	if len(sweep) == 0 {
		return
	}
	slices.SortFunc(sweep, func(a, b scale.Fleet) int { return cmp.Compare(a.Tenants, b.Tenants) })
	plot := func(title string, of func(scale.Demand) float64, label func(float64) string) panel {
		var both [2]curve
		for _, f := range sweep {
			for i, d := range sides(f) {
				both[i].name = d.name
				both[i].points = append(both[i].points, point{float64(f.Tenants), of(d.Demand), !d.KeptUp()})
			}
		}
		return curves(title, "Tenants, each with "+number(scale.SparseRate)+" Poisson requests a second", both[:], label)
	}
	p.chart("redis-load", "Redis load by number of tenants; a hollow point did not keep up with its load", []panel{
		plot("Redis CPU, of one core", func(d scale.Demand) float64 { return d.RedisCores }, cores),
		plot("Script calls a second", func(d scale.Demand) float64 { return d.ScriptsPerSecond }, number[float64]),
	})
}
