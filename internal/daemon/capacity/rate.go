package capacity

import (
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

// A node with many active tenants sends their counts to the log, up to a minute late
// and in lumps. The growth of a total would show such a lump as a peak, and nothing in
// between. So each lump is spread over the time in which it was admitted. The latest
// windows then lack what has not come yet, and the rate is that of the highest window
// back to the first that is complete.

// span is the time from the previous sample to this one.
type span struct {
	end    time.Time
	length time.Duration
	// late is set if some node sends lumps. Any tenant may then have counts on their way.
	late bool
}

func newSpan(start, end time.Time, snapshot wire.Snapshot) span {
	since := end.Add(-wire.LumpLife).UnixMilli()
	isRecent := func(l wire.Lump) bool { return l.To > since }
	for _, meters := range snapshot.Logged {
		for _, logged := range meters {
			if slices.ContainsFunc(logged.Lumps, isRecent) {
				return span{end: end, length: end.Sub(start), late: true}
			}
		}
	}
	return span{end: end, length: end.Sub(start)}
}

// window returns the length of the windows in which lumps are measured, and how many
// there are. The oldest is complete, and still within [wire.LumpLife].
func (s span) window() (length time.Duration, count int) {
	if !s.late {
		return s.length, 1
	}
	length = min(s.length, wire.LateBy)
	return length, min(int((wire.LateBy+length-1)/length)+1, int(wire.LumpLife/length))
}

// promptRates adds the rate of the units that are not in the log to those of earlier
// intervals, the latest first. It returns nil in place of all zeros.
func (s span) promptRates(units int64, earlier []float64) []float64 {
	_, count := s.window()
	rates := append([]float64{float64(units) / s.length.Seconds()}, earlier[:min(len(earlier), count-1)]...)
	if slices.Max(rates) == 0 {
		return nil
	}
	return rates
}

// rate returns the units a second, given the result of promptRates and the lumps.
func (s span) rate(prompt []float64, lumps []wire.Lump) (highest float64) {
	length, count := s.window()
	for k := range count {
		ago := time.Duration(k) * length
		to := s.end.Add(-ago)
		rate := unitsBetween(lumps, to.Add(-length).UnixMilli(), to.UnixMilli()) / length.Seconds()
		if at := int(ago / s.length); at < len(prompt) {
			rate += prompt[at]
		}
		highest = max(highest, rate)
	}
	return highest
}

func unitsBetween(lumps []wire.Lump, from, to int64) (units float64) {
	for _, l := range lumps {
		if overlap := min(l.To, to) - max(l.From, from); overlap > 0 {
			units += float64(l.Units) * float64(overlap) / float64(l.To-l.From)
		}
	}
	return units
}
