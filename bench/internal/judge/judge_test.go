package judge

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestAgainst(t *testing.T) {
	// 16 calls a second for 10 s meet a rate of 8 and a burst of 8. By the last
	// call, at 9.9375 s, the bucket has had 87.5 tokens.
	const ideal = 87
	for _, tc := range []struct {
		name     string
		admit    func(i int) bool
		admitted int
		wrong    int
		excess   float64
	}{
		{"right", func(i int) bool { return i < 15 || i%2 == 0 }, ideal, 0, 0},
		{"admits all", func(int) bool { return true }, 160, 0, 72.5},
		{"admits a quarter", func(i int) bool { return i%4 == 0 }, 40, ideal - 40, 0},
		{"right total in one burst", func(i int) bool { return i >= 160-ideal }, ideal, 44, 36},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var calls []Call
			for i := range 160 {
				calls = append(calls, Call{At: time.Duration(i) * time.Second / 16, Admitted: tc.admit(i)})
			}
			slices.Reverse(calls)
			want := Accuracy{Offered: 160, Admitted: tc.admitted, Ideal: ideal, WronglyRefused: tc.wrong, Excess: tc.excess}
			if got := Against(8, 8, calls, 0, time.Hour); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		})
	}
}

func TestAgainstCountsWrongRefusalsThatARatioHides(t *testing.T) {
	calls := []Call{{At: 0}, {At: 1, Admitted: true}, {At: 2}}
	if got := Against(1, 1, calls, 0, time.Hour); got.Ratio() != 1 || got.WronglyRefused != 1 {
		t.Errorf("got %+v, want a ratio of 1 and one wrong refusal", got)
	}
}

func TestAgainstRemembersWhatCameBeforeTheWindow(t *testing.T) {
	calls := []Call{{At: 0, Admitted: true}, {At: time.Second, Failed: true}, {At: time.Hour}}
	if got, want := Against(0.1, 1, calls, time.Second, time.Hour), (Accuracy{Offered: 1, Failed: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAgainstCreditsNoIdleTimeBeyondTheBurst(t *testing.T) {
	calls := slices.Repeat([]Call{{At: time.Minute, Admitted: true}}, 20)
	if got := Against(10, 10, calls, 0, time.Hour); got.Ratio() != 2 || got.Excess != 10 {
		t.Errorf("got %+v, want twice the ideal and an excess of 10", got)
	}
}

func TestSummarise(t *testing.T) {
	var took []time.Duration
	for d := time.Duration(1000); d > 0; d-- {
		took = append(took, d)
	}
	if got, want := Summarise(took), (Latency{1000, 500, 990, 999, 1000}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestServiceCountsOnlyTheWindow(t *testing.T) {
	const s = time.Second
	shares, busy := Service([][]Job{
		{{Start: 0, End: 2 * s}},
		{{Start: 2 * s, End: 9 * s}, {Start: 7 * s, End: 8 * s}},
		{{Asked: s, Start: 3 * s, End: 3 * s}},
	}, 2, s, 5*s)
	if !slices.Equal(shares, []float64{0.25, 0.75, 0}) || busy != 0.5 {
		t.Errorf("shares %v and busy %v, want [0.25 0.75 0] and 0.5", shares, busy)
	}
}

func TestFlat(t *testing.T) {
	for _, tc := range []struct {
		name    string
		samples int
		at      func(i float64) float64
		flat    bool
	}{
		{"level", 60, func(float64) float64 { return 1000 }, true},
		{"sawtooth", 60, func(i float64) float64 { return 1000 + 100*math.Mod(i, 4) }, true},
		{"falling", 60, func(i float64) float64 { return 1000 - i }, true},
		{"last sample spikes", 60, func(i float64) float64 { return 1000 + 9000*math.Floor(i/59) }, true},
		{"slow leak", 60, func(i float64) float64 { return 1000 + i }, false},
		{"leak under a sawtooth", 60, func(i float64) float64 { return 1000 + 2*i + 100*math.Mod(i, 4) }, false},
		{"late step", 60, func(i float64) float64 { return 1000 + 100*math.Floor(i/45) }, false},
		{"too short", MinSamples - 1, func(float64) float64 { return 1000 }, false},
	} {
		series := make([]float64, tc.samples)
		for i := range series {
			series[i] = tc.at(float64(i))
		}
		if err := Flat(series, 0.03, 1); (err == nil) != tc.flat {
			t.Errorf("%s: got %v, want flat = %v", tc.name, err, tc.flat)
		}
	}
}
