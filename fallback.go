package fairlease

import (
	"fmt"
	"math"
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

// Fallback is a limit that one node enforces alone, because Redis is unreachable.
// [Config.OnRedisFailure] says how it follows from the tenant's own.
type Fallback struct {
	// Limit is the units in each Per of a rate, the bound of a cap, or this node's
	// part of what is left of a budget. Only a rate has a Per.
	Limit int64
	Per   time.Duration
}

// String returns the limit as in "5 per 1s".
func (f Fallback) String() string {
	if f.Per == 0 {
		return fmt.Sprint(f.Limit)
	}
	return fmt.Sprintf("%d per %v", f.Limit, f.Per)
}

// fallback returns the rate in force for the meter in an outage, and otherwise zero.
func (m *meter) fallback(now time.Duration) Fallback {
	limit, inForce := m.key.Fallback(now)
	if !inForce {
		return Fallback{}
	}
	if d := m.plan.defaultRate; bound(d.Limit) > 0 && local.Per(int64(d.Limit), d.Per) == limit.Rate {
		return Fallback{Limit: int64(d.Limit), Per: d.Per}
	}
	per := m.plan.rate.Per
	if units := limit.Rate.Over(per); units >= 1 {
		return Fallback{Limit: int64(math.Round(units)), Per: per}
	}
	return Fallback{Limit: 1, Per: time.Duration(float64(time.Second) / float64(limit.Rate)).Round(time.Millisecond)}
}
