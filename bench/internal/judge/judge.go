// Package judge turns what a run recorded into figures and verdicts. It uses
// only the standard library, and so shares no code with what it judges.
package judge

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Call is one request for one unit, and its outcome.
type Call struct {
	At, Took         time.Duration
	Admitted, Failed bool
}

// Accuracy compares a limiter with one central bucket on the same arrivals.
type Accuracy struct {
	Offered, Admitted, Ideal, Failed int
	// WronglyRefused counts the calls that the central bucket admits and the limiter
	// did not. Over the limit, a limiter may just have chosen other calls to admit.
	WronglyRefused int
	// Excess is the most by which any interval t admitted more than burst + rate·t.
	Excess float64
}

// Ratio is 1 for a limiter that admits as much as the central bucket.
func (a Accuracy) Ratio() float64 { return float64(a.Admitted) / float64(max(a.Ideal, 1)) }

// Against replays all calls through a bucket that starts full, and judges those
// made from one time until before another.
func Against(rate, burst float64, calls []Call, from, until time.Duration) Accuracy {
	var (
		a      Accuracy
		last   time.Duration
		tokens = burst
		owed   float64 // the admitted units that the rate has not yet paid for
	)
	for _, c := range slices.SortedFunc(slices.Values(calls), func(a, b Call) int { return cmp.Compare(a.At, b.At) }) {
		refill := rate * (c.At - last).Seconds()
		last, tokens, owed = c.At, min(burst, tokens+refill), max(0, owed-refill)
		ideal := tokens >= 1
		tokens -= float64(count(ideal))
		owed += float64(count(c.Admitted))
		if from <= c.At && c.At < until {
			a.Offered++
			a.Ideal += count(ideal)
			a.Admitted += count(c.Admitted)
			a.WronglyRefused += count(ideal && !c.Admitted)
			a.Failed += count(c.Failed)
			a.Excess = max(a.Excess, owed-burst)
		}
	}
	return a
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Latency summarises durations by nearest rank.
type Latency struct {
	Samples             int
	P50, P99, P999, Max time.Duration
}

// Summarise sorts took, and returns its quantiles.
func Summarise(took []time.Duration) Latency {
	if len(took) == 0 {
		return Latency{}
	}
	slices.Sort(took)
	rank := func(q float64) time.Duration { return took[int(math.Ceil(q*float64(len(took))))-1] }
	return Latency{len(took), rank(0.5), rank(0.99), rank(0.999), rank(1)}
}

// Job is a request for a slot. One that was never served has Start equal to End,
// the time at which it gave up.
type Job struct{ Asked, Start, End time.Duration }

// Service returns each tenant's share of the slot time used between two times,
// and the part of all slots' time that was used.
func Service(tenants [][]Job, slots int, from, until time.Duration) (shares []float64, busy float64) {
	shares = make([]float64, len(tenants))
	var total float64
	for i, jobs := range tenants {
		for _, j := range jobs {
			shares[i] += max(0, min(j.End, until)-max(j.Start, from)).Seconds()
		}
		total += shares[i]
	}
	if total == 0 {
		return shares, 0
	}
	for i := range shares {
		shares[i] /= total
	}
	return shares, total / (float64(slots) * (until - from).Seconds())
}
