package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestAThawedNodeDoesNotSpendItsOldLease(t *testing.T) {
	const burst, perSecond, frozenFor = 1000, 1000.0 / 3600, 3 * time.Second
	nodes := Cluster(t, 2, testenv.Redis(t), limitFlag(t, "{limit: 1000, per: 1h, burst: 1000}"))
	sleeper, drainer := nodes[0], nodes[1]

	start := time.Now()
	var before int
	for range 5 {
		before += sleeper.admitInARow("acme", 1)
		time.Sleep(50 * time.Millisecond)
	}
	sleeper.Signal(syscall.SIGSTOP)
	frozenAt := time.Now()
	drained := drainer.admitInARow("acme", burst)
	// The drainer goes on asking, so that it also gets what an expired lease gives back.
	for time.Since(frozenAt) < frozenFor {
		drained += drainer.admitInARow("acme", 50)
		time.Sleep(50 * time.Millisecond)
	}
	drained += drainer.admitInARow("acme", burst/2)

	// Some requests wait in the frozen node's sockets, and are the first thing it sees.
	var backlog errgroup.Group
	var fromBacklog atomic.Int64
	for range 50 {
		backlog.Go(func() error {
			admitted, err := sleeper.tryOne("acme")
			if admitted {
				fromBacklog.Add(1)
			}
			return err
		})
	}
	time.Sleep(100 * time.Millisecond)
	sleeper.Signal(syscall.SIGCONT)
	check(t, backlog.Wait())
	after := int(fromBacklog.Load()) + sleeper.admitInARow("acme", burst/2)

	t.Logf("admitted %d before the freeze, %d on the other node, and %d after the thaw", before, drained, after)
	if before+drained < burst*9/10 {
		t.Errorf("%d passed before the thaw, want at least 90%% of the burst of %d", before+drained, burst)
	}
	beyondBurst := perSecond*time.Since(start).Seconds() + slowSlack(perSecond, len(nodes))
	if float64(after) > beyondBurst {
		t.Errorf("the thawed node admitted %d, want at most %.1f", after, beyondBurst)
	}
	if total := before + drained + after; float64(total) > burst+beyondBurst {
		t.Errorf("%d passed in all, want at most %.1f", total, burst+beyondBurst)
	}
	wantHealthy(t, nodes...)
}

// The limit of the test of a backlog.
const backlogRate, backlogBurst = 200, 400

func TestABacklogWithinTheBurstIsNotShed(t *testing.T) {
	nodes := Cluster(t, 4, testenv.Redis(t), limitFlag(t, fmt.Sprintf("{limit: %d, burst: %d}", backlogRate, backlogBurst)))
	// A machine that stalls can bunch the requests until they are over the limit.
	// Such a run says nothing, and is made again.
	const attempts = 3
	for attempt := range attempts {
		answered, shed := offerAcrossAFreeze(t, nodes, fmt.Sprint("tenant-", attempt))
		wantHealthy(t, nodes...)
		if !withinTheFloor(answered) {
			t.Logf("as they were answered, the requests of attempt %d were over the limit", attempt+1)
			continue
		}
		if shed > 0 {
			t.Errorf("%d of %d requests were shed, and a central bucket with 90%% of the burst admits them all", shed, len(answered))
		}
		return
	}
	t.Skipf("inconclusive: the requests were over the limit in all %d attempts", attempts)
}

// withinTheFloor reports whether a central bucket with 90% of the burst admits a
// request at each of these times.
func withinTheFloor(times []time.Time) bool {
	central := rate.NewLimiter(backlogRate, backlogBurst*9/10)
	for _, at := range slices.SortedFunc(slices.Values(times), time.Time.Compare) {
		if !central.AllowN(at, 1) {
			return false
		}
	}
	return true
}

// offerAcrossAFreeze sends Poisson traffic at 90% of the rate, most of it to the
// first node, which it freezes for a while. No request waits for an earlier one.
// It returns when each was answered, and how many were shed.
func offerAcrossAFreeze(t *testing.T, nodes []*Node, tenant string) (answered []time.Time, shed int) {
	const (
		perSecond, busiestPart = 0.9 * backlogRate, 0.7
		lead, frozenFor, tail  = 2 * time.Second, 1500 * time.Millisecond, 1500 * time.Millisecond
	)
	dice := rand.New(rand.NewPCG(1, 2))
	var clients errgroup.Group
	var mu sync.Mutex // guards the results
	offer := func(span time.Duration) {
		start := time.Now()
		for due := time.Duration(0); due < span; due += time.Duration(dice.ExpFloat64() / perSecond * float64(time.Second)) {
			n := nodes[0]
			if dice.Float64() >= busiestPart {
				n = nodes[1+dice.IntN(len(nodes)-1)]
			}
			time.Sleep(time.Until(start.Add(due)))
			clients.Go(func() error {
				admitted, err := n.tryOne(tenant)
				at := time.Now()
				mu.Lock()
				defer mu.Unlock()
				answered = append(answered, at)
				if !admitted {
					shed++
				}
				return err
			})
		}
	}

	offer(lead)
	nodes[0].Signal(syscall.SIGSTOP)
	offer(frozenFor)
	nodes[0].Signal(syscall.SIGCONT)
	offer(tail)
	check(t, clients.Wait())
	return answered, shed
}
