package httpwire

import (
	"math"
	"net/http"
	"testing"
	"time"
)

func TestWindowIsWholeSeconds(t *testing.T) {
	for _, c := range []struct {
		limit          int64
		per            time.Duration
		units, seconds int64
	}{
		{5, time.Minute, 5, 60},
		{5, 100 * time.Millisecond, 50, 1},
		{3, 1500 * time.Millisecond, 4, 2},
		{1, 300 * time.Millisecond, 3, 1},
		{1e15 - 1, 24 * time.Hour, 1e15 - 1, 86400},
		{1e15, time.Millisecond, maxFieldInteger, 1},
		{1e15, time.Nanosecond, maxFieldInteger, 1},
	} {
		if units, seconds := window(c.limit, c.per); units != c.units || seconds != c.seconds {
			t.Errorf("%d per %v: q=%d w=%d, want q=%d w=%d", c.limit, c.per, units, seconds, c.units, c.seconds)
		}
	}
}

func TestWaitsRoundUp(t *testing.T) {
	for wait, want := range map[time.Duration]int64{1: 1, time.Second: 1, time.Second + 1: 2, math.MaxInt64: 9223372037} {
		var p Problem
		if p.setRetryAfter(wait); p.RetryAfterSeconds != want {
			t.Errorf("%v rounds to %d s, want %d", wait, p.RetryAfterSeconds, want)
		}
	}
}

func TestCustomTenantHeader(t *testing.T) {
	header, err := NewTenantHeader("x-org")
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{"X-Org": "acme", "X-Scope-Orgid": "acme", "X-Tenant-Id": DefaultTenant} {
		if got, problem := header.Tenant(http.Header{key: {"acme"}}, ""); got != want || problem != nil {
			t.Errorf("%s: tenant %q, %+v; want %q", key, got, problem, want)
		}
	}
	for _, name := range []string{"", "X Org", "X-Org:", "authorization", "host"} {
		if _, err := NewTenantHeader(name); err == nil {
			t.Errorf("%q was taken as a tenant header", name)
		}
	}
}
