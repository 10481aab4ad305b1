package chaos

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fairlease/fairlease"
)

const (
	// doubtWait is the longest that a caller in doubt waits for Redis.
	doubtWait = 50 * time.Millisecond

	// usualCall bounds half the calls of a steady phase: that wait, and as much again.
	usualCall = 2 * doubtWait

	// slowestCall bounds every call. It is the default timeout for Redis.
	slowestCall = 500 * time.Millisecond

	// policyRead is the time that a new node has to read its policy store.
	policyRead = time.Second
)

// answers checks that each call ended in a way that its moment permits.
func (v view) answers() error {
	if v.count(func(c Call) bool { return c.Answer == Allowed }) == 0 {
		return errors.New("nothing was allowed, so nothing was tested")
	}
	for _, c := range v.Calls {
		if !v.mayAnswer(c) {
			return fmt.Errorf("node %d answered %s, %v", c.Node, c.Answer, c.Span)
		}
	}
	return nil
}

func (v view) mayAnswer(c Call) bool {
	closed := v.OnFailure == fairlease.FailClosed
	refusal := map[Role]Answer{Noisy: rateLimited, Modest: rateLimited, Spender: exhausted, Worker: atCapacity}[v.Role]
	switch c.Answer {
	case Allowed, refusal:
		return !closed || !v.certainlyCutOff(c.Node, c.Span)
	case unavailable:
		return closed && (v.mayBeCutOff(c.Node, c.Span) || v.redisMaySeemLate(c)) || v.mayMeanExhausted(c)
	case Unknown, shuttingDown:
		return slices.ContainsFunc(v.Absences, func(a Absence) bool { return a.Node == c.Node && a.overlaps(c.Span) })
	default:
		return false
	}
}

// redisMaySeemLate reports whether stalls took half of a wait for Redis that ended
// during the call. The wait may have been an earlier caller's.
func (v view) redisMaySeemLate(c Call) bool {
	return v.Stalls.within(Span{c.From - doubtWait, c.To}) >= doubtWait/2
}

// mayMeanExhausted reports whether the answer is that of a new node which will not
// call a budget exhausted before it has read its policy store.
func (v view) mayMeanExhausted(c Call) bool {
	return v.Role == Spender && c.Answer == unavailable && slices.ContainsFunc(v.Starts, func(s Start) bool {
		return s.Node == c.Node && c.overlaps(Span{s.At, s.At + policyRead + v.delay})
	})
}

// productTime is how long a call took, less the stalls and its node's freezes.
func (v view) productTime(node int, s Span) time.Duration {
	for _, f := range v.Freezes {
		if f.Node == node && f.overlaps(s) {
			s.From = f.To
		}
	}
	return s.length() - v.Stalls.within(s)
}

// noSlowCall checks every call and release. Only a node that is finding out
// whether it has Redis may wait for the timeout.
func (v view) noSlowCall() error {
	for _, c := range v.Calls {
		for _, s := range []Span{c.Span, c.Release} {
			most := slowestCall
			if v.mayBeCutOff(c.Node, s) && !v.certainlyCutOff(c.Node, s) {
				most += v.RedisTimeout
			}
			if took := v.productTime(c.Node, s); took > most {
				return fmt.Errorf("node %d took %v, over %v, %v", c.Node, took.Round(time.Millisecond), most, s)
			}
		}
	}
	return nil
}

// mostCallsQuick checks the median call of each node in a group.
func (v view) mostCallsQuick(g group) error {
	for _, node := range g.nodes {
		var times []time.Duration
		for _, c := range v.Calls {
			if c.Node == node && g.decided(c) {
				times = append(times, v.productTime(node, c.Span))
			}
		}
		slices.Sort(times)
		if len(times) > 0 && times[len(times)/2] > usualCall {
			return fmt.Errorf("node %d took %v at the median, over %v", node, times[len(times)/2].Round(time.Millisecond), usualCall)
		}
	}
	return nil
}
