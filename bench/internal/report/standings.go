package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/bench/internal/compare"
)

// subject is the contender whose standing is reported: leased, with its defaults.
const subject = "fairlease"

func isOurs(name string) bool { return strings.HasPrefix(name, subject) }

// A score is one contender's figure in one contest. Lower is better.
type score struct {
	contest, contender string
	value              float64
	text               string
	// noise is the difference that counts as none.
	noise float64
}

func scores(r compare.Result) (all []score) {
	const timingNoise, accuracyNoise, coreNoise = 0.05, 0.005, 0.005
	for _, c := range r.Costs {
		all = append(all, score{"Time per decision: " + caseName(c.Case), c.Contender, c.Nanos, nanos(c.Nanos), timingNoise * c.Nanos})
	}
	for _, a := range r.Accuracy {
		var excess float64
		for _, l := range a.Loads {
			excess = max(excess, l.Excess)
			all = append(all, score{"Accuracy: " + loadName(l), a.Contender, math.Abs(l.Ratio() - 1), ratio(l.Ratio()), accuracyNoise})
			if l.UnderLimit() {
				all = append(all, score{"Wrongly refused: " + loadName(l), a.Contender, float64(l.WronglyRefused), number(l.WronglyRefused), 0})
			}
		}
		all = append(all,
			score{"Worst excess, in requests", a.Contender, excess, number(excess), accuracyNoise * compare.AccuracyLimit},
			score{"Redis CPU under those loads", a.Contender, a.RedisCores, percent(a.RedisCores), coreNoise})
	}
	for _, o := range r.Outages {
		for _, p := range o.Phases {
			if p.Name == "before" {
				continue
			}
			when := fmt.Sprintf(" %s a %s", p.Name, o.Fault)
			all = append(all,
				score{"Accuracy" + when, o.Contender, math.Abs(p.Ratio() - 1), ratio(p.Ratio()), timingNoise},
				score{"Errors" + when, o.Contender, float64(p.Failed), number(p.Failed), 0})
			if p99 := float64(p.Latency.P99); p.Name == "during" {
				all = append(all, score{"Caller p99" + when, o.Contender, p99, nanos(p99), timingNoise * p99})
			}
		}
	}
	return all
}

// standings returns a row for each contest in which a peer beats the subject,
// and one for each in which the subject beats a peer. A contest may have both.
func standings(all []score) (losses, wins [][]string) {
	for _, contest := range group(all, func(s score) string { return s.contest }) {
		i := slices.IndexFunc(contest, func(s score) bool { return s.contender == subject })
		if i < 0 {
			continue
		}
		us := contest[i]
		slices.SortStableFunc(contest, func(a, b score) int { return cmp.Compare(a.value, b.value) })
		var better, worse []string
		for _, peer := range contest {
			switch entry := peer.contender + " " + peer.text; {
			case isOurs(peer.contender):
			case peer.value < us.value-us.noise:
				better = append(better, entry)
			case peer.value > us.value+us.noise:
				worse = append(worse, entry)
			}
		}
		if len(better) > 0 {
			losses = append(losses, []string{us.contest, us.text, strings.Join(better, "; ")})
		}
		if len(worse) > 0 {
			wins = append(wins, []string{us.contest, us.text, strings.Join(worse, "; ")})
		}
	}
	return losses, wins
}
