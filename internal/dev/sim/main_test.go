package sim

import (
	"flag"
	"os"
	"runtime/debug"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// checksGiven is set if the command line says how many cases a property gets.
var checksGiven bool

// TestMain seeds rapid, so that a run can be repeated. -rapid.seed=0 asks for
// a fresh seed, and -rapid.checks for a longer search.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.shrinktime", "3s")
	debug.SetGCPercent(400) // Lua makes much garbage, and the heap is small
	flag.Parse()
	flag.Visit(func(f *flag.Flag) { checksGiven = checksGiven || f.Name == "rapid.checks" })
	os.Exit(m.Run())
}

// small reports whether to leave out what is slow: large fleets, and most cases.
func small() bool { return underRace || testing.Short() }

// skipUnderRace skips a test that the race detector would make ten times as
// slow, and in which it has nothing new to find.
func skipUnderRace(t *testing.T) {
	t.Helper()
	if underRace {
		t.Skip("too slow under the race detector")
	}
}

// check tries a property on so many cases, or fewer under the race detector.
// It sets a flag of rapid's, so its test must not be parallel.
func check(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	if underRace {
		cases = max(1, cases/20)
	}
	if !checksGiven {
		_ = flag.Set("rapid.checks", strconv.Itoa(cases))
	}
	rapid.Check(t, property)
}
