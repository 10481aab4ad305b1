package adaptive

import "math"

const (
	// fitRounds is enough for three coefficients to settle.
	fitRounds = 50

	// minPart is the part of a tenant's backend time that a rate must explain to
	// be limited. Smaller coefficients are mostly noise.
	minPart = 0.25
)

// Fit holds the backend seconds that one unit of each kind of load costs.
type Fit struct {
	PerSlot  float64 `json:"per_slot"`
	PerQuery float64 `json:"per_query"`
	PerByte  float64 `json:"per_byte"`
}

// fit regresses backend time on concurrency, queries and bytes: least squares
// without an intercept or negative coefficients, by coordinate descent. Where
// the three move together, the credit goes to concurrency.
func fit(history []Load) Fit {
	var xx [3][3]float64
	var xy, coef [3]float64
	for _, l := range history {
		x := [3]float64{l.Concurrency, l.Queries, l.BytesIn}
		for i := range x {
			xy[i] += x[i] * l.BackendSeconds
			for j := range x {
				xx[i][j] += x[i] * x[j]
			}
		}
	}
	for range fitRounds {
		for i, row := range xx {
			if row[i] > 0 {
				residual := xy[i] - row[0]*coef[0] - row[1]*coef[1] - row[2]*coef[2]
				coef[i] = max(0, coef[i]+residual/row[i])
			}
		}
	}
	return Fit{PerSlot: coef[0], PerQuery: coef[1], PerByte: coef[2]}
}

// limits returns, for each kind of load, the amount that alone would use up a
// share of backend time.
func (f Fit) limits(share float64, usual Load) Load {
	limit := func(cost, amount float64) float64 {
		if cost == 0 || cost*amount < minPart*usual.BackendSeconds {
			return 0
		}
		return share / cost
	}
	l := Load{BackendSeconds: share, Queries: limit(f.PerQuery, usual.Queries), BytesIn: limit(f.PerByte, usual.BytesIn)}
	// Victims feel bursts, so concurrency stays near the share whatever the fit says.
	l.Concurrency = max(1, math.Round(tighter(limit(f.PerSlot, usual.Concurrency), math.Ceil(share))))
	return l
}

func mean(history []Load) (m Load) {
	n := float64(len(history))
	for _, l := range history {
		m.Concurrency += l.Concurrency / n
		m.Queries += l.Queries / n
		m.BytesIn += l.BytesIn / n
		m.BackendSeconds += l.BackendSeconds / n
	}
	return m
}

// correlation is Pearson's, of backend time with slowdown. Both series end now,
// and a tenant had no load before its history begins.
func correlation(history []Load, slowdowns []float64) float64 {
	var sx, sy, sxx, syy, sxy float64
	for i, y := range slowdowns {
		var x float64
		if j := i + len(history) - len(slowdowns); j >= 0 {
			x = history[j].BackendSeconds
		}
		sx, sy, sxx, syy, sxy = sx+x, sy+y, sxx+x*x, syy+y*y, sxy+x*y
	}
	const flat = 1e-6 // less variance than this is rounding
	n := float64(len(slowdowns))
	vx, vy := n*sxx-sx*sx, n*syy-sy*sy
	if vx < flat || vy < flat {
		return 0
	}
	return (n*sxy - sx*sy) / math.Sqrt(vx*vy)
}
