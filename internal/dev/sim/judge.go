package sim

import "time"

// Judge compares what nodes admit with what one central bucket would, as
// requests come. It shares no code with the limiter that it judges. It keeps
// only totals; [Limit.Score] also counts wrong decisions.
type Judge struct {
	Rate, Burst float64

	// Units offered, admitted by the nodes, and admitted by the central bucket.
	Offered, Admitted, Central int64
	// Excess is the most by which any interval t has admitted over Burst + Rate·t.
	Excess float64

	central bucket // charged what it admits itself, when a request arrives
	charged bucket // charged what the nodes admit, when a call returns
}

// Observe notes a request that arrived and was decided just now.
func (j *Judge) Observe(cost int64, admitted bool) {
	j.arrive(time.Now(), cost, 1)
	if admitted {
		j.admit(time.Now(), cost)
	}
}

// Ratio returns what the nodes admitted as a multiple of what the central bucket did.
func (j *Judge) Ratio() float64 { return float64(j.Admitted) / float64(j.Central) }

// arrive offers calls to the central bucket, and returns how many it admits.
func (j *Judge) arrive(at time.Time, cost int64, calls int) (admitted int) {
	j.central.refill(at, j.Rate)
	admitted = j.central.take(j.Burst, cost, calls)
	j.Offered += cost * int64(calls)
	j.Central += cost * int64(admitted)
	return admitted
}

// admit notes units that a node has admitted.
func (j *Judge) admit(at time.Time, units int64) {
	j.charged.refill(at, j.Rate)
	j.charged.missing += float64(units)
	j.Admitted += units
	j.Excess = max(j.Excess, j.charged.missing-j.Burst)
}

// rounding forgives the error of adding up refills in floating point.
const rounding = 1e-9

// bucket is a token bucket, kept as what it lacks. The zero bucket is full.
type bucket struct {
	at      time.Time
	missing float64
}

func (b *bucket) refill(now time.Time, rate float64) {
	if now.After(b.at) {
		b.missing = max(0, b.missing-rate*now.Sub(b.at).Seconds())
		b.at = now
	}
}

// take returns how many of the calls pass by the deficit rule: a bucket that
// holds one unit admits any cost.
func (b *bucket) take(burst float64, cost int64, calls int) (admitted int) {
	for admitted < calls && burst-b.missing >= 1-rounding {
		b.missing += float64(cost)
		admitted++
	}
	return admitted
}
