package policy

import "math"

// Amount is a whole number of a meter's units, or [Unlimited].
type Amount int64

const (
	// Unlimited lifts a bound. It compares greater than every other Amount.
	Unlimited Amount = math.MaxInt64
	// MaxAmount is the largest finite Amount. Sums of a few of them stay below
	// 2^53, and so stay exact in Lua and in JSON.
	MaxAmount Amount = 1e15
)
