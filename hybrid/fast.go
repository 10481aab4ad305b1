package hybrid

import (
	"math"
	"time"
)

const (
	// longestRepeat is the longest that a key goes without a full check.
	longestRepeat = time.Second

	// nodeSliver is the part of a burst that one node may admit between full checks.
	// Quiet keys hold no tokens that would bound the sum over nodes, so quietSliver does.
	nodeSliver, quietSliver = 1.0 / 256, 1.0 / 64
)

// repeat is a key's fast path: its last answer, which it may give again without
// reading the clock. It holds in every tick that begins before its time is up.
//
// What it admits or sheds reaches the machine later, as if it had all come at the end
// of the last tick. That is never too early, so idle time is never credited on top of
// a full bucket.
type repeat struct {
	// left is the units that may still pass. For a refusal it is below zero, and says
	// how many milliseconds after until the caller should retry. The two share a field
	// so that a tenant fits in four cache lines.
	left  int32
	taken uint32 // the units admitted or shed
	until time.Duration
}

// Spend is the fast path: it charges units that are ready, and reads
// no clock. False is no refusal; ask [Key.Check].
func (k *Key) Spend(units int64) bool {
	if tick := k.machine.rule.node.clock.coarse(); units < int64(k.left) && tick < k.until {
		k.left -= int32(units)
		k.taken += uint32(units)
		k.usedAt = tick
		return true
	}
	return false
}

// Refuse is the fast path of a key that is being flooded: it repeats a refusal
// that still holds, and reads no clock. False is no admission; ask [Key.Check].
func (k *Key) Refuse(units int64) (retryAfter time.Duration, refused bool) {
	if tick := k.machine.rule.node.clock.coarse(); k.left < 0 && tick < k.until && units < math.MaxInt32-int64(k.taken) {
		k.taken += uint32(max(units, 1))
		k.usedAt = tick
		return k.until - tick - time.Duration(k.left)*time.Millisecond, true
	}
	return 0, false
}

// openFast reports whether the fast path is worth opening. It stays shut while any
// shard is down, so that no key misses the start of an outage by more than a tick.
func (n *Node) openFast(now time.Duration) bool {
	return (n.shared == nil || !n.shared.Degraded()) && n.clock.openTick(now)
}

func (k *Key) repeatAdmission(now time.Duration, l link) {
	if room, until := k.machine.headroom(now, l); room > 1 && k.machine.rule.node.openFast(now) {
		k.left, k.until = int32(min(room, math.MaxInt32)), until
	}
}

func (k *Key) repeatRefusal(now time.Duration, v Verdict) {
	if until := k.machine.refusedUntil(now, v); until > now && k.machine.rule.node.openFast(now) {
		wait := now + v.RetryAfter - until
		if ms := max((wait+time.Millisecond-1)/time.Millisecond, 1); ms <= math.MaxInt32 {
			k.left, k.until = -int32(ms), until
		}
	}
}

// settle shuts the fast path, passes on what it has done, and returns the state of the link.
func (k *Key) settle(now time.Duration) link {
	m := &k.machine
	l := m.rule.node.link(m.cell, m.rule)
	if k.taken > 0 {
		k.usedAt = m.rule.node.clock.endOf(k.usedAt, now)
		if k.left < 0 {
			m.catchUpShed(k.usedAt, float64(k.taken))
		} else {
			m.catchUpAdmitted(k.usedAt, float64(k.taken), l)
		}
	}
	k.repeat = repeat{}
	return l
}

// headroom returns how much may be charged, and until when, before a verdict or a
// sync could change.
func (m *machine) headroom(now time.Duration, l link) (room float64, until time.Duration) {
	// A charge that is applied late can cost the tenant some refill, so only a
	// sliver of the burst is ever outstanding.
	sliver, until := m.rule.limit.Burst*nodeSliver, now+longestRepeat
	switch {
	case m.rule.kind == unlimited && m.phase != outage:
		return math.MaxInt32, until
	case sliver <= 1 || m.phase == outage || m.rule.strict():
		return 0, now
	case m.rule.kind == alone:
		return min(sliver, m.view.Level(now)), until
	case m.phase == resting:
		return min(sliver, m.rule.limit.Burst*quietSliver/float64(l.nodes), m.quietRoom(now, l)), min(until, l.quietUntil)
	}

	room = min(sliver, m.balance.Level(now))
	if !m.flowing() {
		room = min(room, m.view.Level(now))
	}
	if m.reportBy > m.sentAt+minSyncGap {
		room = min(room, m.balance.Level(now)-m.lowWater)
	}
	if m.reportBy > now+m.rule.reportDelay() && !m.flowing() {
		room = min(room, m.tokens-(m.spent-m.sent))
	}
	// Flows and reserves need a clock, and more than an advance in one piece would
	// look like a burst. They last for the present tick.
	if m.phase != leased || m.recallable || room > m.advance {
		return room, now + 1
	}
	return room, min(until, m.endsAt-tickLength)
}

// refusedUntil returns how long a refusal may be repeated, unchecked. A flow loses
// nothing by a tick, since its balance keeps growing.
func (m *machine) refusedUntil(now time.Duration, v Verdict) time.Duration {
	switch {
	case v.Outcome != Limited || v.Unsure || m.phase == outage || m.rule.strict():
		return now
	case m.flowing():
		return now + 1
	}
	until := min(now+v.RetryAfter-2*tickLength, now+longestRepeat)
	if stale := m.sentAt + staleAfter; m.rule.kind == pooled && now < stale {
		until = min(until, stale)
	}
	if m.rule.kind == pooled && now-m.shedSince < steadyAfter && v.RetryAfter < longestRepeat {
		until = min(until, now+1) // the machine must see whether this becomes a steady flood
	}
	return until
}

func (m *machine) catchUpAdmitted(now time.Duration, units float64, l link) {
	if m.rule.kind == pooled && m.phase == resting {
		m.chargeQuiet(now, units, l)
		return
	}
	m.charge(now, units, l)
	if m.leasing() {
		m.notePeak(now, 0)
	}
}

func (m *machine) catchUpShed(now time.Duration, units float64) {
	if !m.leasing() {
		return
	}
	if requests := units / m.shedCost; float64(now-m.shedAt) < requests*float64(steadyAfter) {
		m.shedAt = max(m.shedAt, now) // they came without a pause
	}
	m.noteRefusal(now, m.shedCost)
	m.offer(now, units)
}
