package policy_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

func TestAccessOpen(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	equal(t, err, nil)
	// Berlin's clocks change on the Sundays 2027-03-28 and 2027-10-31, at 01:00 UTC.
	for text, times := range map[string]map[string]bool{
		`{}`: {"2027-01-01 00:00": true},
		`{"from":"2027-01-01T00:00:00Z","until":"2027-02-01T00:00:00Z"}`: {
			"2026-12-31 23:59": false, "2027-01-01 00:00": true, "2027-02-01 00:00": false,
		},
		`{"hours":[{"days":["sun"],"from":"09:00","until":"17:00"}]}`: {
			"2027-03-21 07:00": false, "2027-03-28 06:59": false, "2027-03-28 07:00": true, "2027-03-28 15:00": false,
			"2027-10-31 07:59": false, "2027-10-31 08:00": true, "2027-11-01 10:00": false,
		},
		`{"hours":[{"days":["sat"],"from":"22:00","until":"02:30"}]}`: {
			"2027-03-27 00:00": false, "2027-03-27 21:00": true, "2027-03-28 00:59": true, "2027-03-28 01:00": false,
			"2027-10-31 00:15": true, "2027-10-31 00:45": false, "2027-10-31 01:15": true, "2027-10-31 22:00": false,
		},
		`{"hours":[{"days":["sun"],"from":"00:00","until":"00:00"},{"from":"23:00","until":"24:00"}]}`: {
			"2027-10-30 20:59": false, "2027-10-30 21:00": true, "2027-10-31 12:00": true, "2027-10-31 23:00": false,
		},
	} {
		var access policy.Access
		equal(t, json.Unmarshal([]byte(text), &access), nil)
		written, err := json.Marshal(access)
		equal(t, err, nil)
		equal(t, string(written), text)
		for utc, want := range times {
			at, err := time.Parse("2006-01-02 15:04", utc)
			equal(t, err, nil)
			var got bool
			equal(t, testing.AllocsPerRun(1, func() { got = access.Open(at, berlin) }), 0)
			if got != want {
				t.Errorf("%s at %s UTC: open is %v", text, utc, got)
			}
		}
	}
}

func TestAccessRefuses(t *testing.T) {
	for text, want := range map[string]string{
		`{"untl": 1}`:                    `nearest valid key is "until"`,
		`{"from": "2027-01-01"}`:         "is not a time such as",
		`{"hours": [{"days": ["mo"]}]}`:  "hours[0].days[0]",
		`{"hours": [{"from": "24:00"}]}`: "00:00 to 23:59",
		`{"hours": [{"until": "5 pm"}]}`: "is not a time of day",
		`{"from": "2027-01-01T00:00:00Z", "until": "2027-01-01T01:00:00+01:00"}`: `must be after "from"`,
	} {
		failsWith(t, json.Unmarshal([]byte(text), new(policy.Access)), want)
	}
}

func TestTenantValidate(t *testing.T) {
	equal(t, policy.Tenant{ID: "acme"}.Validate(), nil)
	err := policy.Tenant{
		Override: policy.Policy{Weight: -1}, Lifecycle: "paused", TimeZone: "localtime",
		Access:    policy.Access{Hours: []policy.Hours{{Days: []time.Weekday{7}, Until: time.Second}}},
		Resources: []string{"a", ""}, StorageLimit: -1,
	}.Validate()
	for _, place := range []string{
		"id:", "override: weight:", "lifecycle:", "time_zone:", "access.hours[0].days[0]:",
		"access.hours[0].until:", "resources[1]:", "storage_limit:",
	} {
		failsWith(t, err, place)
	}
}
