package chaos

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const (
	// witnessEvery is the pause between two pings.
	witnessEvery = 10 * time.Millisecond
	// leastStall is the lateness that counts as a stall. Less is ordinary scheduling.
	leastStall = 20 * time.Millisecond
)

// witness measures stalls of the machine. It sleeps and pings a Redis in turns, so
// it is late whenever the test process or another process is kept from running.
// That Redis is its own: neither the product nor a fault can slow it.
type witness struct {
	redis *testenv.RedisServer

	mu     sync.Mutex
	stalls Stalls
}

// watch measures by the given clock until stop is called, or the test ends.
func (w *witness) watch(t testing.TB, now func() time.Duration) (stop func()) {
	client := w.redis.Client()
	ok(t, client.Ping(t.Context()).Err())
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	last := now()
	running.Go(func() {
		for ctx.Err() == nil {
			time.Sleep(witnessEvery)
			_ = client.Ping(ctx) // one that times out is late too
			late := Span{last + witnessEvery, now()}
			last = late.To
			if late.length() >= leastStall {
				w.mu.Lock()
				w.stalls = append(w.stalls, late)
				w.mu.Unlock()
			}
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func (w *witness) seen() Stalls {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.stalls)
}

func TestTheWitnessSeesAStall(t *testing.T) {
	w, began := witness{redis: testenv.Redis(t)}, time.Now()
	stop := w.watch(t, func() time.Duration { return time.Since(began) })
	w.redis.Freeze()
	time.Sleep(2 * longestStall)
	w.redis.Thaw()
	stop()
	if h := (History{Stalls: w.seen()}); h.Inconclusive() == nil {
		t.Errorf("a process stood still for %v, and the stalls are %v", 2*longestStall, h.Stalls)
	}
}
