package hybrid

import (
	"math"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// burstGap is the longest pause within a burst. It is longer than a caller waits.
	burstGap = 60 * time.Millisecond

	// peakMargin makes a reserve somewhat larger than the burst that it is for.
	peakMargin = 1.05

	// A peak is remembered for memoryPerUnit for each of its units, its last request
	// counting as one, and at most for longestMemory. So renewing a reserve costs
	// about as many calls as it can save.
	memoryPerUnit = 8 * time.Second
	longestMemory = 2 * time.Minute

	// calmAfter is how long after a refusal or a recall a node wishes for no
	// reserve: the pool has nothing to spare.
	calmAfter = 2 * time.Second
)

// burstState learns how much a key spends at once, such as the batch that a
// consumer polls. The node then wishes for a reserve of that size, so that the
// next batch passes without asking.
type burstState struct {
	burst   float64 // spent in the present burst, less refill
	burstAt time.Duration

	peak     float64 // the largest burst lately
	peakEnds time.Duration
	calmAt   time.Duration // until then, no peak is learnt
}

func (m *machine) burstNow(now time.Duration) float64 {
	gap := max(0, now-m.burstAt)
	if gap > burstGap {
		return 0
	}
	return max(0, m.burst-m.rule.limit.Rate.Over(gap))
}

func (m *machine) addToBurst(now time.Duration, cost float64) {
	m.burst, m.burstAt = m.burstNow(now)+cost, now
}

// notePeak learns from a request that needs so much beyond the present burst.
func (m *machine) notePeak(now time.Duration, need float64) {
	if now >= m.peakEnds {
		m.peak = 0
	}
	before := m.burstNow(now)
	size, first := before+need, before == 0 && m.born == 0
	if first || now < m.calmAt || size <= max(m.advance, 1) || size < m.peak/2 {
		return
	}
	memory := min((before+1)*float64(memoryPerUnit), float64(longestMemory))
	m.peak, m.peakEnds = max(m.peak, size), max(m.peakEnds, now+time.Duration(memory))
}

func (m *machine) forgetPeak(now time.Duration) { m.peak, m.calmAt = 0, now+calmAfter }

// wish returns the reserve that the node would like, beside its advance.
func (m *machine) wish(now time.Duration) float64 {
	if now >= m.peakEnds || m.peak == 0 {
		return 0
	}
	return math.Ceil(max(min(m.peak*peakMargin, m.rule.limit.Burst)-m.advance, 1))
}

// planReserve has the reserve renewed, and topped up as soon as refill allows.
func (m *machine) planReserve(now time.Duration, sent wire.Report, lease wire.Lease) {
	wish := m.wish(now)
	if wish == 0 {
		return
	}
	wait := longestPeriod
	if short := min(wish-float64(lease.Reserve), m.rule.limit.Burst-lease.Pool); wish > float64(sent.Wish) {
		wait = tightPeriod
	} else if short >= 1 {
		wait = min(max(m.rule.timeToRefill(short), tightPeriod), longestPeriod)
	}
	m.syncBy((m.sentAt + wait).Truncate(minSyncGap))
}

// recall gives up all that the pool holds for this node, and says so at once.
func (m *machine) recall(now time.Duration, l link) {
	if !m.leasing() {
		return
	}
	m.forgetPeak(now)
	if m.recallable {
		m.endLease(now, l)
		m.syncBy(now)
	}
}
