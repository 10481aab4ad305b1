package policy

import (
	"errors"
	"slices"
	"time"
)

const (
	// maxHours allows a dozen spans on each day, and keeps [Access.Open] short.
	maxHours = 100
	// lastYear is the last that RFC 3339 can write.
	lastYear = 9999
	weekdays = 7
)

// Access says when a tenant is admitted. The zero Access is always open.
type Access struct {
	// From is the first instant that is open, and Until the first that is closed
	// again. Either may be zero.
	From, Until time.Time
	// Hours, unless empty, narrows the window to the times that one entry covers.
	Hours []Hours
}

// Hours is a span of wall-clock time that recurs every week.
type Hours struct {
	// Days are the days on which the span begins. Empty means every day.
	Days []time.Weekday
	// From and Until are readings of the clock, in whole minutes since midnight.
	// An Until that is not after From is on the next day, so leaving both zero
	// covers whole days.
	From, Until time.Duration
}

// Open reports whether a admits a tenant at the given time. Hours are read off
// the wall clock in zone, or in UTC if zone is nil: a time that daylight saving
// skips never matches, and one that it repeats matches twice.
//
// Open does not allocate.
func (a Access) Open(at time.Time, zone *time.Location) bool {
	if !a.From.IsZero() && at.Before(a.From) || !a.Until.IsZero() && !at.Before(a.Until) {
		return false
	}
	if len(a.Hours) == 0 {
		return true
	}
	if zone == nil {
		zone = time.UTC
	}
	local := at.In(zone)
	hour, minute, _ := local.Clock()
	today, clock := local.Weekday(), clockReading(hour, minute)
	return slices.ContainsFunc(a.Hours, func(h Hours) bool { return h.covers(today, clock) })
}

func clockReading(hour, minute int) time.Duration {
	return time.Duration(hour)*time.Hour + time.Duration(minute)*time.Minute
}

func (h Hours) covers(today time.Weekday, clock time.Duration) bool {
	if h.From < h.Until {
		return h.beginsOn(today) && h.From <= clock && clock < h.Until
	}
	yesterday := (today + weekdays - 1) % weekdays
	return h.beginsOn(today) && h.From <= clock || h.beginsOn(yesterday) && clock < h.Until
}

func (h Hours) beginsOn(d time.Weekday) bool { return len(h.Days) == 0 || slices.Contains(h.Days, d) }

func (a Access) problems(prefix string) []error {
	errs := slices.Concat(
		at(prefix+"from", checkInstant(a.From)),
		at(prefix+"until", checkInstant(a.Until)),
		checkList(prefix+"hours", a.Hours, maxHours, Hours.problems),
	)
	if !a.Until.IsZero() && !a.Until.After(a.From) {
		errs = append(errs, at(prefix+"until", errors.New(`must be after "from"`))...)
	}
	return errs
}

func (h Hours) problems(path string) []error {
	errs := checkList(path+".days", h.Days, weekdays, func(d time.Weekday, path string) []error {
		if d < time.Sunday || d > time.Saturday {
			return at(path, errors.New("is not a day of the week"))
		}
		return nil
	})
	if h.From < 0 || h.From >= day || h.From%time.Minute != 0 {
		errs = append(errs, at(path+".from", errors.New("must be a whole minute from 00:00 to 23:59"))...)
	}
	if h.Until < 0 || h.Until > day || h.Until%time.Minute != 0 {
		errs = append(errs, at(path+".until", errors.New("must be a whole minute from 00:00 to 24:00"))...)
	}
	return errs
}

func checkInstant(t time.Time) error {
	if year := t.UTC().Year(); year < 1 || year > lastYear {
		return errors.New("must be in the years 1 to 9999")
	}
	return nil
}
