package chaos

import (
	"errors"
	"fmt"
	"testing"
)

// attempts bounds how often a fault is run on a machine that stalls.
const attempts = 3

// attempt is one run of a fault, as a subtest with servers of its own.
type attempt struct {
	*testing.T
	inconclusive error
}

// giveUp ends the attempt as neither passed nor failed.
func (a *attempt) giveUp(why error) {
	a.inconclusive = why
	a.Skipf("inconclusive: %v", why)
}

// conclusively runs a fault until an attempt is conclusive, and skips the test if
// none is.
func conclusively(t *testing.T, fault func(*attempt)) {
	t.Helper()
	if err := retry(t, fault); err != nil {
		// The last two words make `make test` list the test among those it skipped.
		t.Skipf("inconclusive in all %d attempts, the last because %v: needs CPU-time", attempts, err)
	}
}

// retry returns why the last attempt was inconclusive, if all were. A failure is
// never tried again.
func retry(t *testing.T, fault func(*attempt)) (inconclusive error) {
	for i := range attempts {
		var a attempt
		passed := t.Run(fmt.Sprint("attempt ", i+1), func(t *testing.T) {
			a.T = t
			fault(&a)
		})
		if inconclusive = a.inconclusive; inconclusive != nil && passed {
			continue
		}
		if a.T != nil && a.Skipped() { // a server is not installed
			t.SkipNow()
		}
		return nil
	}
	return inconclusive
}

func TestInconclusiveRunsAreTriedAgain(t *testing.T) {
	for stalls := range attempts + 2 {
		runs := 0
		err := retry(t, func(a *attempt) {
			if runs++; runs <= stalls {
				a.giveUp(errors.New("a made-up stall"))
			}
		})
		if runs != min(stalls+1, attempts) || (err != nil) != (stalls >= attempts) {
			t.Errorf("with %d stalls: %d runs, and %v", stalls, runs, err)
		}
	}
}
