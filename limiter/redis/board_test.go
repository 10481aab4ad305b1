package redis

import (
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

func markedCells(b wire.Board) (cells []wire.Cell) {
	for cell := range 1 << 16 {
		if b.Marked(wire.Cell(cell)) {
			cells = append(cells, wire.Cell(cell))
		}
	}
	return cells
}

func TestTheBoardShowsMarksWhileTheyLast(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		writer, reader := connect(t, addr), connect(t, addr)
		var board wire.Board
		mark := func(marks ...wire.Mark) {
			t.Helper()
			if _, err := writer.Mark(t.Context(), marks, nil); err != nil {
				t.Fatal(err)
			}
		}
		expect := func(when string, want ...wire.Cell) {
			t.Helper()
			var err error
			if board, err = reader.Mark(t.Context(), nil, &board); err != nil || !slices.Equal(markedCells(board), want) {
				t.Fatalf("%s: cells %v and error %v, want %v", when, markedCells(board), err, want)
			}
		}
		expect("at first")
		mark(wire.Mark{Cell: 0, For: time.Hour}, wire.Mark{Cell: 65535, For: time.Minute})
		expect("after two marks", 0, 65535)
		expect("unchanged", 0, 65535)
		mark(wire.Mark{Cell: 0, For: 0}, wire.Mark{Cell: 9, For: 0})
		expect("after a shorter mark, and one that has ended", 0, 65535)

		for _, name := range []string{"bits", "marks", "version"} {
			key := writer.key(wire.ClusterWide, "board", name)
			if ttl := writer.rdb.TTL(t.Context(), key).Val(); ttl < time.Hour-time.Minute {
				t.Errorf("%s has a TTL of %v", key, ttl)
			}
			writer.rdb.Del(t.Context(), key)
			mark(wire.Mark{Cell: 0, For: time.Hour}, wire.Mark{Cell: 65535, For: time.Minute})
			board = wire.Board{}
			expect("when marked again after losing "+name, 0, 65535)
		}
		writer.rdb.Del(t.Context(), writer.key(wire.ClusterWide, "board", "marks"))
		expect("when nothing says how long the marks last")
	})
}

func TestAPoolIsBusyUntilItHasRefilled(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c, limit := connect(t, addr), local.Limit{Rate: 100, Burst: 1000}
		if lease := send(t, c, wire.Report{Limit: limit, Seq: 1, Since: 1, Spent: 80}); lease.BusyFor != 0 {
			t.Errorf("busy for %v after under a second's refill was spent", lease.BusyFor)
		}
		moveClock(t, c, 4*time.Second)
		lease := send(t, c, wire.Report{Limit: limit, Seq: 2, Since: 2, Spent: 620})
		near(t, "seconds for which it is busy", lease.BusyFor.Round(10*time.Millisecond).Seconds(), 700/87.5)
	})
}

func TestQuietSpendingIsChargedWhereOverflowHasNotPaid(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		limit := local.Limit{Rate: 100, Burst: 1000}
		send(t, connect(t, addr), wire.Report{Limit: limit, Seq: 1, Since: 1})
		moveClock(t, connect(t, addr), 4*time.Second) // from here on the pool is full, and its clock stands still
		quiet := func(c *client, units int64, over time.Duration) float64 {
			return send(t, c, wire.Report{Limit: limit, Seq: 1, Since: 1, Quiet: units, QuietFor: over}).Pool
		}
		near(t, "7 of the 10 that overflowed", quiet(connect(t, addr), 7, 100*time.Millisecond), 1000)
		second := connect(t, addr)
		near(t, "7 more", quiet(second, 7, 100*time.Millisecond), 996)
		near(t, "repeated", quiet(second, 7, 100*time.Millisecond), 996)
		near(t, "7 from long before", quiet(connect(t, addr), 7, time.Second), 996)
		near(t, "7, of which 5 are paid before the others began", quiet(connect(t, addr), 7, 150*time.Millisecond), 994)
	})
}

func TestAFirstReportIsChargedOnceWhetherOrNotThePoolIsNew(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, b := connect(t, addr), connect(t, addr)
		first := wire.Report{Limit: local.Limit{Rate: 1e-4, Burst: 2.5}, Seq: 1, Since: 1, Want: 1, First: true}
		born := send(t, a, first).Born
		if ttl := a.rdb.TTL(t.Context(), a.meterKey("rate", t.Name(), "calls")).Val(); ttl < 10_000*time.Second {
			t.Errorf("the pool expires in %v, before it is full", ttl)
		}
		for _, step := range []struct {
			name  string
			node  *client
			paid  int64
			level float64
		}{{"repeated", a, 1, 1.5}, {"another node", b, 1, 0.5}, {"a third", connect(t, addr), 0, 0.5}} {
			lease := send(t, step.node, first)
			near(t, step.name, lease.Pool, step.level)
			if lease.Paid != step.paid || lease.Born != born {
				t.Errorf("%s: paid %d in the pool of %d, want %d and %d", step.name, lease.Paid, lease.Born, step.paid, born)
			}
		}
	})
}
