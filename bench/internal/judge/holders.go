package judge

import (
	"errors"
	"fmt"
	"sync/atomic"
)

// Holders counts the callers that hold a permit. Call Enter after a permit is
// granted and Leave before it is released, so that the count is never too high.
// It is safe for concurrent use.
type Holders struct{ now, peak atomic.Int64 }

// Enter counts one more holder.
func (h *Holders) Enter() {
	now := h.now.Add(1)
	for peak := h.peak.Load(); now > peak; peak = h.peak.Load() {
		h.peak.CompareAndSwap(peak, now)
	}
}

// Leave counts one fewer.
func (h *Holders) Leave() { h.now.Add(-1) }

// Peak returns the most holders that there were at once.
func (h *Holders) Peak() int { return int(h.peak.Load()) }

// Cap judges a run in which each caller held one permit at a time. Callers that
// all fit under the cap must never be refused. More callers must fill the cap,
// or the run has not tested it.
func Cap(limit, callers, peak int, refused int64) error {
	switch {
	case peak > limit:
		return fmt.Errorf("%d permits were held at once under a cap of %d", peak, limit)
	case callers <= limit && refused > 0:
		return fmt.Errorf("%d permits were refused although every caller had room", refused)
	case callers > limit && (peak < limit || refused == 0):
		return errors.New("the callers never pressed against the cap, so it was not tested")
	}
	return nil
}
