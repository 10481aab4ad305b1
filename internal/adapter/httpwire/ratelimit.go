package httpwire

import (
	"math/bits"
	"net/http"
	"strconv"
	"time"

	"github.com/fairlease/fairlease"
)

// maxFieldInteger is the largest integer of a structured field (RFC 9651).
const maxFieldInteger = 999_999_999_999_999

// SetRateLimit sets RateLimit and RateLimit-Policy for a request that gate has
// decided with d. Each meter of costs that has an enforced rate gets an item,
// which shows the tenant's whole limit.
func SetRateLimit(h http.Header, gate *fairlease.Gate, tenant string, costs []fairlease.Cost, d fairlease.Decision) {
	// Room on the stack for the items of a typical request.
	state, limits := make([]byte, 0, 128), make([]byte, 0, 128)
	for _, c := range costs {
		quota, ok := gate.Quota(tenant, c.Meter)
		if !ok {
			continue
		}
		if d.Reason == fairlease.RateLimited && d.Dimension == c.Meter {
			// The node's estimate must not contradict the refusal or its Retry-After.
			quota.Remaining, quota.Reset = 0, max(d.RetryAfter, time.Second)
		}
		state = appendName(state, c.Meter)
		state = appendParam(state, 'r', quota.Remaining)
		state = appendParam(state, 't', roundUp(quota.Reset, time.Second))

		units, seconds := window(quota.Limit, quota.Per)
		limits = appendName(limits, c.Meter)
		limits = appendParam(limits, 'q', units)
		limits = appendParam(limits, 'w', seconds)
	}
	if len(state) == 0 {
		return
	}
	// One string and one slice serve both fields. The keys are in canonical form.
	text := string(state) + string(limits)
	values := []string{text[:len(state)], text[len(state):]}
	h["Ratelimit"], h["Ratelimit-Policy"] = values[:1:1], values[1:]
}

// window restates a rate over whole seconds, rounding the units down.
func window(limit int64, per time.Duration) (units, seconds int64) {
	seconds = roundUp(per, time.Second)
	hi, lo := bits.Mul64(uint64(limit), uint64(seconds)*uint64(time.Second))
	if hi >= uint64(per) {
		return maxFieldInteger, seconds
	}
	scaled, _ := bits.Div64(hi, lo, uint64(per))
	return int64(min(scaled, maxFieldInteger)), seconds
}

// appendName starts an item of a list. No meter's name needs escaping.
func appendName(list []byte, meter string) []byte {
	if len(list) > 0 {
		list = append(list, ", "...)
	}
	return append(append(append(list, '"'), meter...), '"')
}

func appendParam(list []byte, key byte, n int64) []byte {
	return strconv.AppendInt(append(list, ';', key, '='), min(n, maxFieldInteger), 10)
}
