// Package saturate adds counts so that they stop at the largest int64. A total
// that wrapped around would turn a large bill into a negative one.
package saturate

import "math"

// Add returns a + b, or the largest int64 if that is less. a must not be negative.
func Add[N ~int64](a, b N) N { return a + min(b, math.MaxInt64-a) }
