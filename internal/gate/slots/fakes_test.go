package slots_test

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
)

// fakeStore stands for Redis in a deployment of two nodes. It records calls, gives
// every new claim the same verdict, and passes on the news that a test posts.
type fakeStore struct {
	wire.SlotStore // the methods that no test needs
	down, upgraded atomic.Bool
	bell           chan struct{}

	mu      sync.Mutex
	verdict fairqueue.Event
	next    wire.SlotsReply
	failure error         // of the next call
	frozen  chan struct{} // if set, a call does not return until it is closed
	calls   []wire.SlotsCall
}

func newStore() *fakeStore {
	return &fakeStore{verdict: fairqueue.Event{Status: fairqueue.Granted}}
}

func (*fakeStore) Self() wire.Node            { return wire.Node{ID: "self"} }
func (*fakeStore) Nodes() int                 { return 2 }
func (s *fakeStore) Upgraded() bool           { return s.upgraded.Load() }
func (*fakeStore) Errors() uint64             { return 0 }
func (s *fakeStore) Down(wire.Partition) bool { return s.down.Load() }

func (s *fakeStore) Slots(_ context.Context, call wire.SlotsCall) (wire.SlotsReply, error) {
	s.mu.Lock()
	frozen := s.frozen
	s.mu.Unlock()
	if frozen != nil {
		<-frozen
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls = append(s.calls, call)
	reply, err := s.next, s.failure
	s.next, s.failure = wire.SlotsReply{}, nil
	reply.Epoch = "epoch"
	for _, op := range call.Ops {
		if op.Op == wire.Acquire {
			event := s.verdict
			event.ID = op.Claim.ID
			if event.Status == wire.Deferred && op.Now {
				event.Status = fairqueue.Refused
			}
			reply.Events = append(reply.Events, wire.SlotsEvent{Event: event, Kept: op.Keep && event.Status == fairqueue.Granted})
		}
	}
	return reply, err
}

func (s *fakeStore) AwaitBell(ctx context.Context) (bool, error) {
	select {
	case <-s.bell:
		return true, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// post sets the reply to the node's next call.
func (s *fakeStore) post(reply wire.SlotsReply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.next = reply
}

// news returns a reply with one event.
func news(id string, status fairqueue.Status) wire.SlotsReply {
	return wire.SlotsReply{Events: []wire.SlotsEvent{{Event: fairqueue.Event{ID: id, Status: status}}}}
}

// holder caps its tenant's requests on the surface, at other numbers in an outage.
type holder struct {
	own, fallback int64
	lost          atomic.Int32
}

func (h *holder) Terms() (own, fallback fairqueue.Terms) {
	return fairqueue.Terms{Weight: 1, SurfaceCap: fairqueue.Cap{Requests: h.own}},
		fairqueue.Terms{Weight: 1, SurfaceCap: fairqueue.Cap{Requests: h.fallback}}
}

func (h *holder) Lost() { h.lost.Add(1) }

// request returns a claim that will wait for capacity, but not for its own cap.
func request(id string, h *holder) slots.Request {
	return slots.Request{Holder: h, Claim: fairqueue.Claim{ID: id, Tenant: "acme", Surface: "search", Patience: fairqueue.ForCapacity}}
}

// lasting returns a request for a permit with a ttl of a minute.
func lasting(id string, h *holder) slots.Request {
	r := request(id, h)
	r.TTL, r.Note = time.Minute, "note"
	return r
}

type node struct {
	*testing.T
	*slots.Manager
	store *fakeStore
	ends  chan slots.End
}

// onNode runs a test on a virtual clock. A nil store means no Redis.
func onNode(t *testing.T, store *fakeStore, onFailure wire.OnFailure, test func(n *node)) {
	synctest.Test(t, func(t *testing.T) {
		n := &node{T: t, store: store, ends: make(chan slots.End, 10)}
		var shared wire.SlotStore
		if store != nil {
			store.bell = make(chan struct{}, 1) // a channel must be made on the virtual clock
			shared = store
		}
		n.Manager = slots.New(shared, onFailure, func(e slots.End) { n.ends <- e })
		defer n.Close()
		test(n)
	})
}

// pass lets time pass, and the node finish what it does at that moment.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

type result struct {
	ticket  *slots.Ticket
	refusal slots.Refusal
}

// begin asks for a slot in the background, and returns once it is decided or waits.
func (n *node) begin(r slots.Request) chan result {
	done := make(chan result, 1)
	go func() {
		ticket, refusal := n.Acquire(n.Context(), r)
		done <- result{ticket, refusal}
	}()
	synctest.Wait()
	return done
}

func (n *node) decided(done chan result) result {
	n.Helper()
	if synctest.Wait(); len(done) == 0 {
		n.Fatal("the claim still waits")
	}
	return <-done
}

func (n *node) wantGranted(done chan result) *slots.Ticket {
	n.Helper()
	r := n.decided(done)
	if r.ticket == nil {
		n.Fatalf("refused with %+v, want a slot", r.refusal)
	}
	return r.ticket
}

func (n *node) wantRefused(done chan result, want slots.Refusal) {
	n.Helper()
	if r := n.decided(done); r.ticket != nil || r.refusal != want {
		n.Errorf("granted is %v and the refusal %+v, want the refusal %+v", r.ticket != nil, r.refusal, want)
	}
}

func (n *node) hold(r slots.Request) *slots.Ticket {
	n.Helper()
	return n.wantGranted(n.begin(r))
}

// wantEnds checks the permits that were settled since the last such check.
func (n *node) wantEnds(want ...slots.End) {
	n.Helper()
	synctest.Wait()
	var got []slots.End
	for len(n.ends) > 0 {
		got = append(got, <-n.ends)
	}
	if !slices.Equal(got, want) {
		n.Errorf("settled %+v, want %+v", got, want)
	}
}

// wantOps checks what Redis was told since the last such check, each as "verb id".
// It returns the calls.
func (n *node) wantOps(want ...string) []wire.SlotsCall {
	n.Helper()
	synctest.Wait()
	n.store.mu.Lock()
	defer n.store.mu.Unlock()
	calls := n.store.calls
	n.store.calls = nil
	var got []string
	for _, call := range calls {
		for _, op := range call.Ops {
			if op.Claim != nil {
				op.ID = op.Claim.ID
			}
			got = append(got, string(op.Op)+" "+op.ID)
		}
	}
	if !slices.Equal(got, want) {
		n.Fatalf("Redis was told %q, want %q", got, want)
	}
	return calls
}
