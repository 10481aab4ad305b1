package hybrid_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// The tests of this package are short stories about one key on one node. The test
// plays Redis: it takes each report, and answers it, holds it or loses it.

// rate is slow beside its burst, so that refill hardly changes a story's numbers.
// A cost over 50 is large. The node is new, so for two seconds it has no advance.
var rate = policy.Rate{Limit: 10, Per: time.Second, Burst: 1000}

var errLost = errors.New("the connection broke")

// scriptedStore hands every report to the test.
type scriptedStore struct {
	wire.RateStore // the methods that no story needs

	trips     chan trip
	over      chan struct{} // closed when the story ends; all is answered from then on
	recalls   chan []wire.PoolName
	listenErr chan error
	told      chan map[string][]wire.PoolName // the recalls that the node has sent
	listeners atomic.Int32
	down      atomic.Bool
	seq       atomic.Uint64
}

// trip is a report whose answer the node waits for.
type trip struct {
	wire.Report
	reply chan wire.Lease
}

func (*scriptedStore) Self() wire.Node            { return wire.Node{ID: "self"} }
func (*scriptedStore) Nodes() int                 { return 2 }
func (*scriptedStore) Upgraded() bool             { return false }
func (*scriptedStore) Shard(wire.Partition) int   { return 0 }
func (*scriptedStore) Patience() time.Duration    { return wire.Patience }
func (s *scriptedStore) Down(wire.Partition) bool { return s.down.Load() }
func (s *scriptedStore) Degraded() bool           { return s.down.Load() }
func (s *scriptedStore) NextSeq() uint64          { return s.seq.Add(1) }

func (s *scriptedStore) Sync(_ context.Context, reports []wire.Report) []wire.Lease {
	leases := make([]wire.Lease, len(reports))
	for i, report := range reports {
		tr := trip{report, make(chan wire.Lease, 1)}
		s.trips <- tr
		select {
		case leases[i] = <-tr.reply:
		case <-s.over:
			leases[i] = wire.Lease{Limit: report.Limit}
		}
	}
	return leases
}

func (s *scriptedStore) Recall(_ context.Context, byNode map[string][]wire.PoolName) {
	s.told <- byNode
}

func (s *scriptedStore) AwaitRecall(ctx context.Context) ([]wire.PoolName, error) {
	s.listeners.Add(1)
	defer s.listeners.Add(-1)
	select {
	case pools := <-s.recalls:
		return pools, nil
	case err := <-s.listenErr:
		return nil, err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(wire.BlockFor):
		return nil, nil
	}
}

// lease returns the answer of a nearly full pool, which pays for all who wait.
func (tr trip) lease(tokens float64) wire.Lease {
	level := tr.Limit.Burst - float64(tr.Want)
	return wire.Lease{
		Paid: tr.Want, Tokens: tokens, Period: 500 * time.Millisecond, Life: time.Second,
		Limit: tr.Limit, Pool: level, Free: level, Born: 1,
	}
}

// answer delivers a lease, and lets the node act on it.
func (tr trip) answer(lease wire.Lease) {
	tr.reply <- lease
	synctest.Wait()
}

func (tr trip) lose() { tr.answer(wire.Lease{Err: errLost}) }

type story struct {
	*testing.T
	store  *scriptedStore
	node   *hybrid.Node
	tenant hybrid.Tenant
	key    hybrid.Key
	closed chan error // nil until Close is called
}

// tell runs a story on a virtual clock.
func tell(t *testing.T, onFailure wire.OnFailure, script func(s *story)) {
	synctest.Test(t, func(t *testing.T) {
		const room = 100 // more messages than any story leaves unread
		s := &story{T: t, store: &scriptedStore{
			trips: make(chan trip, room), told: make(chan map[string][]wire.PoolName, room),
			recalls: make(chan []wire.PoolName, 1), listenErr: make(chan error, 1), over: make(chan struct{}),
		}}
		s.node = hybrid.NewNode(s.store, onFailure, func(time.Duration) {})
		s.tenant.Init("acme")
		s.key.Init(s.node.Now(), &s.tenant, s.node.NewRule("calls", rate, policy.Rate{Limit: 1, Per: time.Second, Burst: 5}))
		defer func() {
			close(s.store.over)
			if s.closed == nil {
				s.beginClose()
			}
			synctest.Wait()
		}()
		script(s)
	})
}

// beginClose calls Close in the background, so that the story can answer it.
func (s *story) beginClose() {
	s.closed = make(chan error, 1)
	go func() { s.closed <- s.node.Close() }()
}

// locked calls f as every user of a key must: with the tenant locked.
func (s *story) locked(f func(now time.Duration)) {
	s.tenant.Lock()
	defer s.tenant.Unlock()
	f(s.node.Now())
}

// checkAfterJump asks as a process that stood still for so long: the clock has
// moved, and no timer has run.
func (s *story) checkAfterJump(jump time.Duration, cost int64) (v hybrid.Verdict) {
	s.locked(func(now time.Duration) { v = s.key.Check(now+jump, cost) })
	return v
}

func (s *story) check(cost int64) hybrid.Verdict { return s.checkAfterJump(0, cost) }

// admit charges a request that must be a sure yes.
func (s *story) admit(cost int64) {
	s.Helper()
	if v := s.check(cost); v != (hybrid.Verdict{}) {
		s.Fatalf("a cost of %d got %+v, want a sure yes", cost, v)
	}
	s.locked(func(now time.Duration) { s.key.Charge(now, cost) })
}

// ask makes a request that must be in doubt, and returns what its caller waits on.
func (s *story) ask(cost int64) (answered <-chan struct{}) {
	s.Helper()
	if v := s.check(cost); !v.Unsure {
		s.Fatalf("a cost of %d got %+v, want doubt", cost, v)
	}
	s.locked(func(now time.Duration) { answered = s.key.Expect(now) })
	return answered
}

// reportWithin returns the node's next report, which must come in time.
func (s *story) reportWithin(limit time.Duration) trip {
	s.Helper()
	select {
	case tr := <-s.store.trips:
		return tr
	case <-time.After(limit):
		s.Fatalf("no report within %v", limit)
		return trip{}
	}
}

func (s *story) reportAtOnce() trip {
	s.Helper()
	return s.reportWithin(time.Millisecond)
}

// holdTokens gets the key a lease with nothing left to report, and then pauses, so
// that the next request is not part of the same burst.
func (s *story) holdTokens(tokens float64) {
	s.Helper()
	s.ask(1)
	tr := s.reportAtOnce()
	tr.answer(tr.lease(tokens))
	s.admit(1)
	time.Sleep(100 * time.Millisecond)
}

// findDebt has the key learn that the pool is 100 units, or ten seconds, in debt.
func (s *story) findDebt() {
	s.Helper()
	s.ask(1)
	tr := s.reportAtOnce()
	lease := tr.lease(0)
	lease.Paid, lease.Pool, lease.Free, lease.Last = 0, -100, -100, true
	tr.answer(lease)
}
