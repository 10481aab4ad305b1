package counts

import "github.com/fairlease/fairlease/internal/wire"

const (
	// The time of listing is kept in seconds, and wraps around after listedStamps. A
	// tenant is flushed long before that.
	listedStamps = 255

	// The time of a shed is kept in steps of shedStep, and wraps around after shedStamps.
	// For shownSteps, which is just over a round, another shed is no news.
	shedStep, shedStamps, shownSteps = 8, 127, 8

	queuedBit = 1 << 7
)

// Mark is a tenant's standing in the [Backlog]. There is one in every tenant, so it
// is packed into two bytes. The tenant's lock guards it.
type Mark struct {
	listed uint8 // 0, or 1 + the stamp of the time since which counts are pending
	shed   uint8 // 0, or 1 + the stamp of the last shed that was noted; and queuedBit
}

// Listed reports whether the tenant is on its partition's stack.
func (m Mark) Listed() bool { return m.listed != 0 }

// List notes that the tenant is on the stack, with no counts from before now.
func (m *Mark) List(now wire.Second) {
	m.listed = 1 + uint8(now%listedStamps)
	if !m.shedLately(now) {
		m.shed &= queuedBit // before the stamp comes around again
	}
}

// Unlist notes that the tenant has left the stack.
func (m *Mark) Unlist() { m.listed = 0 }

// Waited returns the age of the oldest counts that may be pending.
func (m Mark) Waited(now wire.Second) wire.Second {
	if !m.Listed() {
		return 0
	}
	return (now + listedStamps - wire.Second(m.listed-1)) % listedStamps
}

// Dequeue notes that [Backlog.TakeUrgent] has returned the tenant.
func (m *Mark) Dequeue() { m.shed &^= queuedBit }

func (m Mark) queued() bool { return m.shed&queuedBit != 0 }

func (m Mark) shedLately(now wire.Second) bool {
	stamp := wire.Second(m.shed &^ queuedBit)
	return stamp != 0 && (now/shedStep+shedStamps-(stamp-1))%shedStamps <= shownSteps
}

func (m *Mark) stampShed(now wire.Second) {
	m.shed = m.shed&queuedBit | (1 + uint8(now/shedStep%shedStamps))
}
