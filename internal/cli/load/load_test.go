package load

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// node answers in memory, so that runs take virtual time.
type node func(r *http.Request, body string) (status int, answer string)

func (n node) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	w := httptest.NewRecorder()
	status, answer := http.StatusOK, `{"allowed": true}`
	switch {
	case r.Header.Get("Authorization") != "Bearer secret":
		status, answer = http.StatusUnauthorized, `{"code": "unauthorized", "detail": "wrong token"}`
	case strings.Contains(string(body), `"query":0`):
		status, answer = http.StatusBadRequest, `{"code": "unknown_meter"}`
	case !strings.Contains(string(body), `"calls":0`):
		status, answer = n(r, string(body))
	}
	w.WriteHeader(status)
	_, _ = w.WriteString(answer)
	return w.Result(), nil
}

func config(n node) Config {
	return Config{
		Nodes:  []*url.URL{{Scheme: "http", Host: "a.test"}, {Scheme: "http", Host: "b.test"}},
		Tenant: "acme", Token: "secret", Dimension: "calls", Units: 1,
		Rate: 100, Ramp: 2 * time.Second, Duration: 9 * time.Second, Transport: n,
	}
}

func run(ctx context.Context, t *testing.T, cfg Config) Report {
	t.Helper()
	report, err := Run(ctx, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestTheLoopIsOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls, inFirstSecond, lines atomic.Int64
		began := time.Now()
		cfg := config(func(r *http.Request, _ string) (int, string) {
			if time.Since(began) < time.Second {
				inFirstSecond.Add(1)
			}
			time.Sleep(time.Duration(calls.Add(1)%100+1) * time.Millisecond)
			if r.Host == "b.test" {
				return http.StatusTooManyRequests, `{"code": "rate_limited"}`
			}
			return http.StatusOK, `{"allowed": true}`
		})
		cfg.Progress = func(Report) { lines.Add(1) }
		r := run(t.Context(), t, cfg)
		if r.Err() != nil || r.Answers[allowed] != 500 || r.Answers["rate_limited"] != 500 || inFirstSecond.Load() != 25 || lines.Load() != 10 {
			t.Errorf("%v: %v; %d in the first second, %d lines", r, r.Err(), inFirstSecond.Load(), lines.Load())
		}
		var text strings.Builder
		if err := r.Write(&text); err != nil || !strings.Contains(text.String(), "100.0/s of 100/s") {
			t.Errorf("%v:\n%s", err, &text)
		}
		for ms, got := range map[float64]time.Duration{50: r.P50, 95: r.P95, 99: r.P99} {
			if ratio := got.Seconds() * 1000 / ms; ratio < 1 || ratio > bucketGrowth {
				t.Errorf("p%v is %v", ms, got)
			}
		}
	})
}

func TestRunsThatFail(t *testing.T) {
	var queue atomic.Int64
	for want, n := range map[string]node{
		"ended in store_unavailable": func(*http.Request, string) (int, string) { return 503, `{"code": "store_unavailable"}` },
		"ended in http_200":          func(*http.Request, string) (int, string) { return 200, "<html>" },
		"were answered, of 100": func(*http.Request, string) (int, string) {
			time.Sleep(time.Duration(queue.Add(1)) * 3 * time.Millisecond)
			return 200, `{"allowed": true}`
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			if err := run(t.Context(), t, config(n)).Err(); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestAnInterruptReleasesEveryPermit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var held atomic.Int64
		cfg := config(func(r *http.Request, _ string) (int, string) {
			if r.Method == http.MethodDelete && r.URL.Path == "/v1/permits/p" {
				held.Add(-1)
				return http.StatusNoContent, ""
			}
			held.Add(1)
			return http.StatusCreated, `{"id": "p", "admission": "queued"}`
		})
		cfg.Dimension, cfg.Hold = "query", time.Minute
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		r := run(ctx, t, cfg)
		if held.Load() != 0 || r.Answers[queued] < 200 || r.Elapsed != 3*time.Second || fmt.Sprint(r.Err()) != "the run was interrupted" {
			t.Errorf("%d still held after %v: %v", held.Load(), r, r.Err())
		}
	})
}

func TestBadInputSendsNoLoad(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"--rate":      func(c *Config) { c.Rate = math.NaN() },
		"too short":   func(c *Config) { c.Rate = 0.01 },
		"--ramp":      func(c *Config) { c.Ramp = -1 },
		"--units":     func(c *Config) { c.Units = 0 },
		"--hold":      func(c *Config) { c.Hold = time.Hour },
		"--tenant":    func(c *Config) { c.Tenant = "" },
		"wrong token": func(c *Config) { c.Token = "other" },
	} {
		cfg := config(nil)
		spoil(&cfg)
		if _, err := Run(t.Context(), cfg); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
