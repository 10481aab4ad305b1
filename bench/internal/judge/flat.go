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
	first, last := median(series[:third]), median(series[len(series)-third:])
	if most := first*(1+fraction) + slack; last > most {
		return fmt.Errorf("grew from %.0f to %.0f, and flat is at most %.0f", first, last, most)
	}
	return nil
}

func median(xs []float64) float64 { return slices.Sorted(slices.Values(xs))[len(xs)/2] }
