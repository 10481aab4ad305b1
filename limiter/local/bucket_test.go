package local_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/limiter/local"
)

func fullBucket(rate local.Rate, burst float64) local.Bucket {
	return local.NewBucket(local.Limit{Rate: rate, Burst: burst}, burst, 0)
}

func TestDebtIsClawedBackAndNoMore(t *testing.T) {
	b := fullBucket(100, 100)
	if !b.Take(0, 350) {
		t.Fatal("a batch over the burst was refused")
	}
	if wait := b.Until(0, 1); wait != 2510*time.Millisecond {
		t.Errorf("wait = %v, want 2.51s", wait)
	}
	for now := time.Duration(0); now < 2510*time.Millisecond; now += 10 * time.Millisecond {
		if b.Take(now, 1) {
			t.Fatalf("passed in debt, at %v", now)
		}
	}
	if !b.Take(2510*time.Millisecond, 1) {
		t.Error("refusals prolonged the wait")
	}
}

func TestTimeThatRunsBackRefillsNothing(t *testing.T) {
	b, passed := fullBucket(10, 10), 0
	for i := range 1000 {
		if b.Take(time.Duration(100+i%2)*time.Second, 1) {
			passed++
		}
	}
	if passed != 11 { // one at 100 s, and a full bucket at 101 s
		t.Errorf("%d passed, want 11", passed)
	}
}

func TestBadCostsAreRefused(t *testing.T) {
	b := fullBucket(1, 5)
	for _, cost := range []float64{-1, math.NaN()} {
		if b.Take(0, cost) || b.Level(0) != 5 {
			t.Errorf("cost %v passed, or left %v", cost, b.Level(0))
		}
	}
	var zero local.Bucket
	if zero.Take(time.Hour, 1) || zero.Until(time.Hour, 1) < 365*24*time.Hour {
		t.Error("the zero bucket admits, or says that it soon will")
	}
}

func TestSetLimitMintsNothing(t *testing.T) {
	b := fullBucket(10, 100)
	b.Take(0, 100)
	b.SetLimit(time.Second, local.Limit{Rate: 1000, Burst: 10_000})
	if level := b.Level(time.Second); math.Abs(level-10) > 1e-9 {
		t.Errorf("after raising: level %v, want the 10 of the old rate", level)
	}
	b.Take(time.Second, 2010)
	b.SetLimit(time.Second, local.Limit{Rate: 1, Burst: 5})
	if wait := b.Until(time.Second, 0); wait != 2*time.Second {
		t.Errorf("after lowering: in debt for %v, want the same 2s", wait)
	}
	b.Charge(time.Second, -1000)
	if level := b.Level(time.Second); level != 5 {
		t.Errorf("a refund left %v, want the burst", level)
	}
}

func TestUntilIsEnoughAndNoMore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		per := time.Duration(rapid.Int64Range(1e6, 864e11).Draw(t, "per"))
		limit := rapid.Int64Range(1, 1e10).Draw(t, "limit")
		b := fullBucket(local.Per(limit, per), float64(limit))
		b.Take(0, float64(limit*rapid.Int64Range(1, 20).Draw(t, "bursts")))
		wait := b.Until(0, 1)
		if early := b; wait <= 0 || early.Holds(wait-2*time.Millisecond, 1) {
			t.Fatalf("a wait of %v is too long", wait)
		}
		if !b.Take(wait, 1) {
			t.Fatalf("a wait of %v is too short", wait)
		}
	})
}

func ExampleLimiter() {
	limiter := local.NewLimiter(local.Limit{Rate: local.Per(100, time.Minute), Burst: 100})

	ok, _ := limiter.Allow(199) // over the burst: it passes, into debt
	fmt.Println(ok)
	ok, retryAfter := limiter.Allow(1)
	fmt.Println(ok, retryAfter.Round(time.Minute))
	// Output:
	// true
	// false 1m0s
}
