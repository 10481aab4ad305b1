package policy

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// MarshalJSON writes a, with its instants in UTC, in the form
//
//	{"from": "2027-01-01T00:00:00Z", "hours": [{"days": ["mon"], "from": "09:00", "until": "17:00"}]}
func (a Access) MarshalJSON() ([]byte, error) {
	written := writtenAccess{From: a.From.UTC(), Until: a.Until.UTC()}
	for _, h := range a.Hours {
		hours := writtenHours{From: formatClock(h.From), Until: formatClock(h.Until)}
		for _, d := range h.Days {
			hours.Days = append(hours.Days, formatWeekday(d))
		}
		written.Hours = append(written.Hours, hours)
	}
	return json.Marshal(written)
}

// UnmarshalJSON reads the form that [Access.MarshalJSON] writes, and refuses
// unknown keys and invalid values. An error, or a JSON null, leaves a as it was.
func (a *Access) UnmarshalJSON(data []byte) error { return unmarshalJSON(a, data, readAccess) }

type writtenAccess struct {
	From  time.Time      `json:"from,omitzero"`
	Until time.Time      `json:"until,omitzero"`
	Hours []writtenHours `json:"hours,omitempty"`
}

type writtenHours struct {
	Days  []string `json:"days,omitempty"`
	From  string   `json:"from"`
	Until string   `json:"until"`
}

func readAccess(v yamldoc.Value) Access {
	f := v.Fields("from", "until", "hours")
	a := Access{From: yamldoc.Scalar(f["from"], parseInstant), Until: yamldoc.Scalar(f["until"], parseInstant)}
	for _, item := range f["hours"].Items(maxHours) {
		a.Hours = append(a.Hours, readHours(item))
	}
	if err := errors.Join(a.problems("")...); err != nil {
		v.Fail(err)
	}
	return a
}

func readHours(v yamldoc.Value) Hours {
	f := v.Fields("days", "from", "until")
	h := Hours{From: yamldoc.Scalar(f["from"], parseClock), Until: yamldoc.Scalar(f["until"], parseClock)}
	for _, item := range f["days"].Items(weekdays) {
		h.Days = append(h.Days, yamldoc.Scalar(item, parseWeekday))
	}
	return h
}

func parseInstant(text string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.40q is not a time such as 2027-01-31T09:00:00Z", text)
	}
	return t.UTC(), nil
}

func parseClock(text string) (time.Duration, error) {
	if text == formatClock(day) {
		return day, nil
	}
	t, err := time.Parse("15:04", text)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a time of day such as 09:00 or 17:30", text)
	}
	return clockReading(t.Hour(), t.Minute()), nil
}

func formatClock(clock time.Duration) string {
	return fmt.Sprintf("%02d:%02d", clock/time.Hour, clock%time.Hour/time.Minute)
}

func parseWeekday(text string) (time.Weekday, error) {
	for d := range time.Weekday(weekdays) {
		if strings.EqualFold(text, formatWeekday(d)) || strings.EqualFold(text, d.String()) {
			return d, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not one of mon, tue, wed, thu, fri, sat and sun", text)
}

func formatWeekday(d time.Weekday) string { return strings.ToLower(d.String()[:len("Mon")]) }
