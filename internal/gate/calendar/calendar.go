// Package calendar says which period of a budget an instant belongs to.
package calendar

import (
	"fmt"
	"strconv"
	"time"

	"github.com/fairlease/fairlease/policy"
)

// Span is one period of a budget.
type Span struct {
	// Label names it among the spans of any budget. A day, week or month has the
	// same label in every zone, so a tenant that changes zone keeps its count.
	Label string
	// Start is its first instant and End the first after it. Either is zero if
	// there is none.
	Start, End time.Time
}

// Contains reports whether at is in s.
func (s Span) Contains(at time.Time) bool {
	return s.Label != "" && !at.Before(s.Start) && (s.End.IsZero() || at.Before(s.End))
}

// Of returns the span that holds at, by the wall clock of a zone. A week starts
// on Monday. termStart is when the present term began, or zero.
func Of(period policy.Period, at time.Time, zone *time.Location, termStart time.Time) Span {
	at = at.Round(0).In(zone)
	year, month, day := at.Date()
	switch period {
	case policy.Hour:
		start := at.Add(-time.Duration(at.Minute())*time.Minute - time.Duration(at.Second())*time.Second - time.Duration(at.Nanosecond()))
		end := start.Add(time.Hour)
		// Where clocks change by half an hour, so is the hour cut short.
		since, until := at.ZoneBounds()
		if since.After(start) {
			start = since
		}
		if !until.IsZero() && until.Before(end) {
			end = until
		}
		return Span{start.UTC().Format("2006-01-02T15.04Z"), start, end}
	case policy.Day:
		return Span{at.Format(time.DateOnly), midnight(year, month, day, zone), midnight(year, month, day+1, zone)}
	case policy.Week:
		monday := day - (int(at.Weekday())+6)%7
		isoYear, week := at.ISOWeek()
		return Span{fmt.Sprintf("%d-W%02d", isoYear, week), midnight(year, month, monday, zone), midnight(year, month, monday+7, zone)}
	case policy.Month:
		return Span{at.Format("2006-01"), midnight(year, month, 1, zone), midnight(year, month+1, 1, zone)}
	case policy.Term:
		if termStart.IsZero() {
			return Span{Label: "term"}
		}
		return Span{Label: "term-" + strconv.FormatInt(termStart.UnixMilli(), 10), Start: termStart}
	default:
		return Span{Label: "lifetime"}
	}
}

// midnight returns the first instant of a day. Where clocks change at midnight,
// that may be one o'clock, or the first of two midnights.
func midnight(year int, month time.Month, day int, zone *time.Location) time.Time {
	want := time.Date(year, month, day, 12, 0, 0, 0, time.UTC).Day()
	t := time.Date(year, month, day, 0, 0, 0, 0, zone)
	if t.Day() != want {
		_, t = t.ZoneBounds()
	} else if before := t.Add(-time.Hour); before.Day() == want {
		t = before
	}
	return t
}
