package calendar

import (
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/fairlease/fairlease/policy"
)

func TestSpans(t *testing.T) {
	for _, c := range []struct {
		period                      policy.Period
		zone, at, label, start, end string
	}{
		{policy.Month, "UTC", "2026-01-31T23:59:59Z", "2026-01", "2026-01-01T00:00:00Z", "2026-02-01T00:00:00Z"},
		{policy.Month, "Asia/Tokyo", "2026-12-31T15:00:00Z", "2027-01", "2026-12-31T15:00:00Z", "2027-01-31T15:00:00Z"},
		{policy.Week, "UTC", "2027-01-03T12:00:00Z", "2026-W53", "2026-12-28T00:00:00Z", "2027-01-04T00:00:00Z"},
		{policy.Day, "America/New_York", "2026-03-08T12:00:00Z", "2026-03-08", "2026-03-08T05:00:00Z", "2026-03-09T04:00:00Z"},
		{policy.Day, "America/Santiago", "2024-09-08T12:00:00Z", "2024-09-08", "2024-09-08T04:00:00Z", "2024-09-09T03:00:00Z"},
		{policy.Hour, "Asia/Kathmandu", "2026-01-01T00:00:00Z", "2025-12-31T23.15Z", "2025-12-31T23:15:00Z", "2026-01-01T00:15:00Z"},
	} {
		zone, _ := time.LoadLocation(c.zone)
		at, _ := time.Parse(time.RFC3339, c.at)
		s := Of(c.period, at, zone, time.Time{})
		if got := [3]string{s.Label, s.Start.UTC().Format(time.RFC3339), s.End.UTC().Format(time.RFC3339)}; got != [3]string{c.label, c.start, c.end} {
			t.Errorf("%s in %s at %s: %v", c.period, c.zone, c.at, got)
		}
	}
}

// Some of these zones change their clocks at midnight, or by half an hour.
func TestSpansTileTheYear(t *testing.T) {
	for _, name := range []string{"Europe/Berlin", "America/Santiago", "America/Havana", "Asia/Beirut", "Atlantic/Azores", "Australia/Lord_Howe"} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		for _, period := range []policy.Period{policy.Hour, policy.Day, policy.Week, policy.Month} {
			var last Span
			for at := time.Date(2024, 1, 1, 0, 7, 0, 0, time.UTC); at.Year() == 2024; at = at.Add(30 * time.Minute) {
				s := Of(period, at, zone, time.Time{})
				same := s.Label == last.Label && s.Start.Equal(last.Start) && s.End.Equal(last.End)
				if !s.Contains(at) || last.Label != "" && !same && (s.Label == last.Label || !s.Start.Equal(last.End)) {
					t.Fatalf("%s in %s at %v: %v after %v", period, name, at, s, last)
				}
				last = s
			}
		}
	}
}
