package policycache_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAFloodOfNewTenantsIsFetchedInPacedBatches(t *testing.T) {
	inWorld(t, withoutFeed, 2000, func(w *world) {
		for i := range 1200 {
			w.cache.Want(strconv.Itoa(i))
		}
		w.run()
		pass(200 * time.Millisecond)
		if len(w.fetches) != 3 {
			w.Fatalf("%d fetches, want 3", len(w.fetches))
		}
		for i, size := range []int{500, 500, 200} {
			got, due := w.fetches[i], time.Duration(i)*50*time.Millisecond
			if after := got.at.Sub(w.fetches[0].at); got.ids != size || after != due {
				w.Errorf("fetch %d had %d ids after %v, want %d after %v", i, got.ids, after, size, due)
			}
		}
	})
}

func TestOnlySoManyTenantsWaitToBeFetched(t *testing.T) {
	inWorld(t, withoutFeed, 10, func(w *world) {
		const most = 50_000
		for i := range most + 1 {
			if got := w.cache.Want(strconv.Itoa(i)); got != (i < most) {
				w.Fatalf("Want returned %v with %d tenants waiting", got, i)
			}
		}
	})
}

func TestKnownPolicyOutlastsAnOutageThatIsLoggedOnce(t *testing.T) {
	inWorld(t, withFeed, 10, func(w *world) {
		w.put("acme", 1)
		w.run()
		w.locked(func() { w.down = true })
		w.put("acme", 2)
		pass(time.Minute)
		w.wantKnown("acme", 1)
		if _, working := w.cache.NextRead(); working || w.cache.Errors() != 240 {
			w.Errorf("working is %v after %d errors, want false after four a second", working, w.cache.Errors())
		}

		w.locked(func() { w.down = false })
		pass(time.Second)
		w.wantKnown("acme", 2)
		if log := w.log.String(); strings.Count(log, "unreachable") != 1 || strings.Count(log, "reachable again") != 1 {
			w.Errorf("want one line for the outage and one for its end, got:\n%.500s", log)
		}
	})
}

func TestAFetchThatFailedIsTriedAgain(t *testing.T) {
	inWorld(t, withoutFeed, 10, func(w *world) {
		w.put("acme", 1)
		w.down = true
		w.run()
		w.cache.Want("acme")
		pass(time.Second)
		w.wantUnknown("acme")
		w.locked(func() { w.down = false })
		pass(250 * time.Millisecond)
		w.wantKnown("acme", 1)
	})
}

func TestACallThatHangsIsGivenUpAndWakesThoseWhoWait(t *testing.T) {
	inWorld(t, withoutFeed, 10, func(w *world) {
		w.hangs = true
		read, _ := w.cache.NextRead()
		start := time.Now()
		if err := w.cache.Refresh(w.Context(), "acme"); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != 5*time.Second {
			w.Errorf("got %v after %v, want a timeout after 5 s", err, time.Since(start))
		}
		select {
		case <-read:
		default:
			w.Error("the channel from NextRead is still open")
		}
	})
}
