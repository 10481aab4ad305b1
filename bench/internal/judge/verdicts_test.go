package judge

import (
	"sync"
	"testing"
)

func TestHoldersRememberTheirPeak(t *testing.T) {
	const together = 100
	var h Holders
	var wg sync.WaitGroup
	for range together {
		wg.Go(h.Enter)
	}
	wg.Wait()
	h.Leave()
	h.Leave()
	h.Enter()
	if h.Peak() != together {
		t.Errorf("the peak is %d, want %d", h.Peak(), together)
	}
}

func TestCap(t *testing.T) {
	const limit = 8
	for name, tc := range map[string]struct {
		callers, peak int
		refused       int64
		passes        bool
	}{
		"room for all":      {8, 5, 0, true},
		"full and refusing": {16, 8, 40, true},
		"exceeded":          {16, 9, 40, false},
		"refused with room": {8, 8, 1, false},
		"never filled":      {16, 7, 40, false},
		"never refused":     {16, 8, 0, false},
	} {
		if err := Cap(limit, tc.callers, tc.peak, tc.refused); (err == nil) != tc.passes {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOutcome(t *testing.T) {
	for name, tc := range map[string]struct {
		refusing        bool
		calls, admitted int64
		passes          bool
	}{
		"all admitted": {false, 10, 10, true},
		"one refused":  {false, 10, 9, false},
		"all refused":  {true, 10, 0, true},
		"one admitted": {true, 10, 1, false},
		"no calls":     {true, 0, 0, false},
	} {
		if err := Outcome(tc.refusing, tc.calls, tc.admitted); (err == nil) != tc.passes {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMedian(t *testing.T) {
	if odd, even := Median([]float64{9, 1, 2}), Median([]float64{9, 1, 2, 4}); odd != 2 || even != 3 {
		t.Errorf("the medians are %v and %v, want 2 and 3", odd, even)
	}
}
