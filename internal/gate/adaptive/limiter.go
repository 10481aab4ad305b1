package adaptive

import (
	"context"
	"errors"
	"sync"
	"time"
)

// ErrBusy means that no slot was free in time, or that the queue is full.
var ErrBusy = errors.New("the backend is at its adaptive limit")

// Limiter guards one backend instance, as seen from one node. It is safe for
// concurrent use, and has one goroutine until [Limiter.Close].
//
// Calls in flight stay within twice the limit once those from before a cut have
// ended, and within the ceiling. Memory is a window of history for each of at
// most 10,000 tenants.
type Limiter struct {
	stop context.CancelFunc
	done chan struct{}

	mu sync.Mutex
	c  *controller
}

// New returns a limiter. notify, if not nil, hears of each throttle that starts
// or is lifted, in order. The limit stands still while it runs, so it must be
// quick. It may call any method but Close.
func New(cfg Config, notify func(Event)) (*Limiter, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	l := &Limiter{stop: stop, done: make(chan struct{}), c: newController(cfg, time.Now())}
	go l.run(ctx, notify)
	return l, nil
}

func (l *Limiter) nowLocked() time.Duration { return time.Since(l.c.epoch) }

func (l *Limiter) run(ctx context.Context, notify func(Event)) {
	defer close(l.done)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for closed := false; !closed; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			closed = true
		}
		for _, e := range l.step(closed) {
			if notify != nil {
				notify(e)
			}
		}
	}
}

func (l *Limiter) step(closed bool) (events []Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if closed {
		for _, t := range l.c.tenants {
			if t.throttle != nil {
				l.c.lift(t, Reconfigured)
			}
		}
		l.c.configure(l.nowLocked(), Config{DryRun: true})
	} else {
		l.c.advance(l.nowLocked())
	}
	events, l.c.events = l.c.events, nil
	return events
}

// Close lifts every throttle and lets every request through, now and later.
func (l *Limiter) Close() {
	l.stop()
	<-l.done
}

// SetConfig changes the settings, and keeps what has been learnt. It must not be
// called after Close.
func (l *Limiter) SetConfig(cfg Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.c.configure(l.nowLocked(), cfg)
	return nil
}

// Snapshot returns the limit and the throttles in force.
func (l *Limiter) Snapshot() Snapshot {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.c.snapshot()
}

// Request asks for a slot on the backend.
type Request struct {
	Tenant string
	// Weight is the tenant's share relative to others. Zero means 1.
	Weight float64
	// Share, if set, is the most backend seconds per second that the tenant gets,
	// however healthy the backend is.
	Share float64
	// MaxWait bounds the wait. Without it only the context does.
	MaxWait time.Duration
	// NoWait refuses a request that would have to wait.
	NoWait bool
}

// Outcome is how a piece of work ended.
type Outcome int

const (
	// OK makes the work's latency a sample.
	OK Outcome = iota
	// Timeout lowers the limit.
	Timeout
	// Failed is for errors and abandoned work, whose latency says nothing.
	Failed
)

// Acquire waits for a slot. The error is [ErrBusy] or the context's.
func (l *Limiter) Acquire(ctx context.Context, req Request) (*Slot, error) {
	l.mu.Lock()
	arrived := l.nowLocked()
	s := &Slot{limiter: l, call: l.c.acquire(arrived, req)}
	state := s.call.state
	var started chan struct{}
	if state == waiting {
		started = make(chan struct{})
		s.call.onStart = func() { close(started) }
	}
	l.mu.Unlock()
	switch state {
	case running:
		return s, nil
	case refused:
		return nil, ErrBusy
	}

	var expired <-chan time.Time
	if req.MaxWait > 0 {
		expired = time.After(req.MaxWait)
	}
	err := ErrBusy
	select {
	case <-started:
		s.Queued, s.Waited = true, s.call.startedAt-arrived
		return s, nil
	case <-expired:
	case <-ctx.Done():
		err = ctx.Err()
	}
	s.Release(Failed, 0)
	return nil, err
}

// Slot is a backend slot: the right to run one call on the backend. It counts on this
// node only, unlike the cluster's slots of package slots.
type Slot struct {
	// Queued says whether the request had to wait, and Waited how long.
	Queued bool
	Waited time.Duration

	limiter *Limiter
	call    *call
}

// Release frees the slot. bytesIn is what the call sent to the backend. Only the
// first call counts, and a nil slot is ignored.
func (s *Slot) Release(outcome Outcome, bytesIn int64) {
	if s == nil {
		return
	}
	l := s.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.call.state == running {
		s.call.tenant.addBytes(bytesIn)
	}
	l.c.release(l.nowLocked(), s.call, outcome)
}
