package judge

import (
	"fmt"
	"slices"
)

// MinSamples gives each third of a series a median that ignores one spike.
const MinSamples = 9

// Flat returns an error if the median of the last third of a series exceeds that
// of the first third by more than a fraction of it plus a slack. A series that
// is too short to tell is an error too.
func Flat(series []float64, fraction, slack float64) error {
	if len(series) < MinSamples {
		return fmt.Errorf("%d samples are too few to judge: it takes %d", len(series), MinSamples)
	}
	third := len(series) / 3
	first, last := Median(series[:third]), Median(series[len(series)-third:])
	if most := first*(1+fraction) + slack; last > most {
		return fmt.Errorf("grew from %.0f to %.0f, and flat is at most %.0f", first, last, most)
	}
	return nil
}

// Median returns the middle value, or the mean of the middle two. It needs at least one.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
