package hybrid

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// readEvery is the pause between reads of the board, and readingLife how long
	// after it was asked for a reading is trusted: two reads may be late.
	readEvery   = 500 * time.Millisecond
	readingLife = 3 * readEvery

	// A node reads the board only while that spares Redis more calls than it makes:
	// from enoughUses in one useSpan, until there are under half as many.
	useSpan    = 2 * time.Second
	enoughUses = 12

	// markGap is the least pause between calls, so that marks travel together.
	markGap = 50 * time.Millisecond

	// marksPerCall keeps a call to a few milliseconds of Redis's time.
	marksPerCall = 512

	// A mark is made again after renewMarkAfter, in case Redis has lost it. It outlasts
	// its reason by markMargin, so that a busy pool needs no more marks than that.
	renewMarkAfter = 5 * time.Second
	markMargin     = renewMarkAfter + 2*time.Second
)

// board is this node's side of the list of busy pools, which all nodes share.
//
// A node whose lease says that the pool is busy marks the pool's cell. Nodes read all
// cells twice a second, and a key is quiet only while a recent reading shows its cell
// clear. So every failure ends quiet admission, and a cell that two pools share costs
// calls, never accuracy.
type board struct {
	node    *Node
	reading atomic.Pointer[reading] // never nil
	uses    atomic.Int32            // the calls that a reading has spared, or would have
	poke    chan struct{}
	running sync.WaitGroup

	mu        sync.Mutex         // taken after a tenant's lock, never before
	stop      context.CancelFunc // nil while no goroutine runs
	closed    bool
	wanted    bool // the node has use for readings
	spanStart time.Duration
	marks     map[wire.Cell]mark // made lately
	unsent    map[wire.Cell]struct{}
}

type reading struct {
	wire.Board
	until time.Duration
}

type mark struct{ at, until time.Duration }

func (b *board) init(n *Node) {
	b.node, b.poke = n, make(chan struct{}, 1)
	b.marks, b.unsent = map[wire.Cell]mark{}, map[wire.Cell]struct{}{}
	b.reading.Store(new(reading))
}

// clearUntil returns until when the pools of a cell may be taken not to be busy.
func (b *board) clearUntil(cell wire.Cell) time.Duration {
	if r := b.reading.Load(); !r.Marked(cell) {
		return r.until
	}
	return 0
}

// spared counts a call that a reading has spared. Counting stops at what matters, so
// that cores do not contend for the counter.
func (b *board) spared() {
	if b.uses.Load() < enoughUses {
		b.uses.Add(1)
	}
}

// couldSpare counts a call that a reading would have spared.
func (b *board) couldSpare(now time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reviewLocked(now)
	b.spared()
	if !b.wanted && b.uses.Load() >= enoughUses {
		b.wanted = true
		b.startLocked()
	}
}

// mark tells all nodes that a pool of the cell is busy, unless this node has just done so.
func (b *board) mark(now time.Duration, cell wire.Cell, busyFor time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if last := b.marks[cell]; last.until < now+busyFor || now-last.at >= renewMarkAfter {
		b.marks[cell], b.unsent[cell] = mark{now, max(last.until, now+busyFor+markMargin)}, struct{}{}
		b.startLocked()
	}
}

// reviewLocked starts the next span, if this one is over.
func (b *board) reviewLocked(now time.Duration) {
	if now-b.spanStart < useSpan {
		return
	}
	b.spanStart = now
	if b.uses.Swap(0) < enoughUses/2 {
		b.wanted = false
	}
	maps.DeleteFunc(b.marks, func(cell wire.Cell, m mark) bool {
		_, waits := b.unsent[cell]
		return now >= m.until || !waits && now-m.at >= renewMarkAfter
	})
	maps.DeleteFunc(b.unsent, func(cell wire.Cell, _ struct{}) bool { return b.marks[cell] == mark{} })
}

func (b *board) startLocked() {
	await.Signal(b.poke)
	if b.stop == nil && !b.closed {
		var ctx context.Context
		ctx, b.stop = context.WithCancel(context.Background())
		b.running.Go(func() { b.run(ctx) })
	}
}

func (b *board) run(ctx context.Context) {
	for b.needed() {
		select {
		case <-b.poke:
		default:
		}
		start, pause := b.node.Now(), markGap
		if err := b.call(); err != nil {
			pause = readEvery / 2 // new marks must not make an outage a busy loop
		}
		if !await.Sleep(ctx, pause) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-b.poke:
		case <-time.After(start + readEvery - b.node.Now()):
		}
	}
}

// needed reports whether the goroutine is to go on.
func (b *board) needed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reviewLocked(b.node.Now())
	if !b.wanted && len(b.unsent) == 0 {
		b.stop()
		b.stop = nil
	}
	return b.stop != nil
}

// call sends some of the marks that wait, and reads the board if that is wanted.
func (b *board) call() error {
	shared, now := b.node.shared, b.node.Now()
	marks, read := b.takeMarks(now)
	read = read && shared.Upgraded() // the first release makes no marks
	if !read && len(marks) == 0 {
		return nil
	}
	var known *wire.Board
	if read {
		known = &b.reading.Load().Board
	}
	current, err := shared.Mark(context.Background(), marks, known)
	if err != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, m := range marks {
			b.unsent[m.Cell] = struct{}{}
		}
	} else if read {
		b.reading.Store(&reading{current, now + readingLife})
	}
	return err
}

func (b *board) takeMarks(now time.Duration) (marks []wire.Mark, read bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for cell := range b.unsent {
		if len(marks) == marksPerCall {
			await.Signal(b.poke)
			break
		}
		delete(b.unsent, cell)
		marks = append(marks, wire.Mark{Cell: cell, For: b.marks[cell].until - now})
	}
	return marks, b.wanted && !b.closed
}

// close sends the marks that wait: this node may be leaving pools in debt.
func (b *board) close() {
	b.mu.Lock()
	if b.closed = true; b.stop != nil {
		b.stop()
	}
	b.mu.Unlock()
	b.running.Wait()
	for len(b.unsent) > 0 {
		if b.call() != nil {
			return // the pools are unreachable too
		}
	}
}
