package slots

import "slices"

// A lane is busy from when its heat reaches busyHeat, which takes about 40 requests a
// second, until it falls below coolHeat, at about 20. Even then keeping saves more calls
// than the sweeps make. maxHeat lets any lane cool within half a second.
const busyHeat, coolHeat, maxHeat = 8, 2, 16

type laneKey struct{ tenant, surface string }

func (t *Ticket) laneKey() laneKey { return laneKey{t.claim.Tenant, t.claim.Surface} }

// lane is the recent requests of one tenant on one surface. It knows whether they come
// often enough for their slots to be kept, and holds those that are idle.
type lane struct {
	idle []*Ticket // the latest released is last; some may have ended since

	// heat counts the requests that a kept slot served, or could have served. So a burst
	// of simultaneous requests gives none. It halves at each sweep.
	heat int
	busy bool

	freed   int    // slots that went back to Redis, and that no request has followed yet
	freedAt uint64 // the number of sweeps when the latest did
}

func (l *lane) warm() {
	l.heat = min(l.heat+1, maxHeat)
	l.busy = l.busy || l.heat >= busyHeat
}

func (l *lane) cool() {
	l.heat /= 2
	l.busy = l.busy && l.heat >= coolHeat
	l.idle = slices.DeleteFunc(l.idle, func(t *Ticket) bool { return t.state != idle })
}

// takeIdle removes the latest idle slot with room for so many units, or if there is
// none, the oldest of any size. It returns nil if no slot is idle.
func (l *lane) takeIdle(units int64) *Ticket {
	found := -1
	for i, t := range slices.Backward(l.idle) {
		if t.state != idle {
			continue
		}
		found = i
		if t.room >= units {
			break
		}
	}
	if found < 0 {
		return nil
	}
	t := l.idle[found]
	l.idle = slices.Delete(l.idle, found, found+1)
	return t
}
