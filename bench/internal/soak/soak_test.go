package soak

import (
	"strings"
	"testing"
	"time"
)

func TestVerdict(t *testing.T) {
	const mib = 1 << 20
	for _, tc := range []struct {
		name, want string
		at         func(i int) (heap, goroutines int)
	}{
		{"grows in the warm-up only", "", func(i int) (int, int) { return min(i, 40) * mib, min(i, 40) }},
		{"leaks memory", "heap", func(i int) (int, int) { return 100*mib + i*mib/4, 40 }},
		{"leaks goroutines", "goroutines", func(i int) (int, int) { return 100 * mib, 40 + i/2 }},
	} {
		r := Result{WarmUp: 40 * time.Second}
		for i := range samples {
			heap, goroutines := tc.at(i)
			r.Samples = append(r.Samples, Sample{At: time.Duration(i) * time.Second, Heap: int64(heap), Goroutines: goroutines})
		}
		if err := r.Verdict(); (err == nil) != (tc.want == "") || err != nil && !strings.HasPrefix(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", tc.name, err, tc.want)
		}
	}
	if (Result{}).Verdict() == nil {
		t.Error("a run without samples passed")
	}
}
