package chaos

import (
	"fmt"
	"time"
)

const (
	// longestStall is the most that a conclusive run may stall at a time. It also caps
	// what stalls add to the rate checks, which must still tell a quarter too much.
	longestStall = 200 * time.Millisecond

	// mostStalled is the part of a steady phase that short stalls may add up to.
	mostStalled = 1.0 / 3
)

// Stalls are the times in which the machine did not run a process that was ready.
// They do not overlap, and are measured without any call to the product.
type Stalls []Span

// Longest returns the length of the longest stall.
func (stalls Stalls) Longest() (longest time.Duration) {
	for _, stall := range stalls {
		longest = max(longest, stall.length())
	}
	return longest
}

// within returns for how much of s the machine stalled.
func (stalls Stalls) within(s Span) (total time.Duration) {
	for _, stall := range stalls {
		total += stall.clip(s).length()
	}
	return total
}

// Inconclusive returns why the machine stalled too much for the run to be judged,
// or nil. The run has then neither passed nor failed, whatever Check finds.
func (h History) Inconclusive() error {
	if longest := h.Stalls.Longest(); longest > longestStall {
		return fmt.Errorf("the machine stalled for %v, over %v", longest.Round(time.Millisecond), longestStall)
	}
	for _, s := range h.Steady {
		if total := h.Stalls.within(s); total.Seconds() > mostStalled*s.length().Seconds() {
			return fmt.Errorf("the machine stalled for %v in all of the phase from %v", total.Round(time.Millisecond), s)
		}
	}
	return nil
}

// delay is how late Redis's answers can have been through no fault of the product.
// The documented bound loosens by so much.
func (h History) delay() time.Duration {
	return h.RedisLatency + min(h.Stalls.Longest(), longestStall)
}
