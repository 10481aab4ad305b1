package counts

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/wire"
)

// fakeRedis sums admitted units.
type fakeRedis struct {
	wire.TotalsStore
	nodes    int
	upgraded bool
	err      error
	// Totals calls these before and after it reads.
	beforeRead, afterRead func()

	receipts            [wire.Partitions]uint64
	calls, largestBatch int
	hashed, logged      int64
}

func (s *fakeRedis) Nodes() int     { return max(s.nodes, 1) }
func (s *fakeRedis) Upgraded() bool { return s.upgraded }

func (s *fakeRedis) Add(_ context.Context, batches []wire.Batch) (errs []error) {
	for _, b := range batches {
		s.calls++
		if errs = append(errs, s.err); s.err != nil {
			continue
		}
		s.receipts[b.Partition] = b.Seq
		size := 0
		for e := range b.Entries.All() {
			size++
			if b.Logged {
				s.logged += e.Counts[wire.AdmittedUnits]
			} else {
				s.hashed += e.Counts[wire.AdmittedUnits]
			}
		}
		s.largestBatch = max(s.largestBatch, size)
	}
	return errs
}

func (s *fakeRedis) Totals(_ context.Context, tenant string) (wire.Totals, error) {
	s.beforeRead()
	defer s.afterRead()
	counts := map[string]wire.Counts{"calls": {wire.AdmittedUnits: s.hashed + s.logged}}
	return wire.Totals{Counts: counts, Seq: s.receipts[wire.PartitionOf(tenant)]}, nil
}

func recorderOn(s *fakeRedis, maxUnsent int) *Recorder {
	return New(Config{Source: NewBacklog(func(*int) *int { return nil }), Shared: s, MaxUnsent: maxUnsent})
}

func writeEach(r *Recorder, tenants int) {
	for i := range tenants {
		r.Write(OfMeter(fmt.Sprint(i), "calls", accounting.Counts{AdmittedUnits: 1}))
	}
}

func TestSendsAreSmallAndStillReachAll(t *testing.T) {
	for _, c := range []struct {
		upgraded                             bool
		nodes, tenants, mostSends, mostCalls int
	}{
		{false, 4, 2000, 1, wire.Partitions},
		{false, 1000, 10, 1, 10},
		{false, 1000, 5000, roundSeconds, 21},
		{false, 1000, 100_000, roundSeconds, 42},
		{true, 4, 100_000, roundSeconds, promptCalls}, // the last partitions go together
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &fakeRedis{nodes: c.nodes, upgraded: c.upgraded}
			r := recorderOn(s, c.tenants)
			writeEach(r, c.tenants)
			writeEach(r, c.tenants)
			for range c.mostSends {
				time.Sleep(time.Second)
				s.calls = 0
				if err := r.Send(t.Context()); err != nil || s.calls > c.mostCalls {
					t.Fatalf("%+v: %d calls, error %v", c, s.calls, err)
				}
			}
			all := int64(2 * c.tenants)
			if c.upgraded && s.logged != all || !c.upgraded && (s.hashed != all || s.largestBatch > hashesPerBatch) {
				t.Errorf("%+v: %d units in hashes and %d in logs, in batches of up to %d", c, s.hashed, s.logged, s.largestBatch)
			}
		})
	}
}

func TestAnOutageKeepsBoundedCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const tenants, maxUnsent, seconds = 20_000, 5000, 2 * roundSeconds
		s := &fakeRedis{upgraded: true, err: wire.ErrUnavailable}
		r := recorderOn(s, maxUnsent)
		for second := range seconds {
			if second%10 == 0 {
				writeEach(r, tenants)
			}
			time.Sleep(time.Second)
			if r.Send(t.Context()) == nil {
				t.Fatal("no error")
			}
		}
		for i := range 10 * tenants {
			r.Write(OfMeter(fmt.Sprint("new-", i), "calls", accounting.Counts{AdmittedUnits: 1}))
		}
		_ = r.Send(t.Context())
		waiting := 0
		for _, o := range r.cluster.outboxes {
			waiting += o.unsent.Len()
		}
		if waiting > tenants || r.Dropped() < 9*tenants {
			t.Errorf("%d entries wait, and %d were dropped", waiting, r.Dropped())
		}
	})
}

func TestANodeReadsEachOfItsCountsOnceWhileItSends(t *testing.T) {
	s := &fakeRedis{upgraded: true}
	r := recorderOn(s, 1)
	writeAndSend := func() {
		writeEach(r, 1)
		_ = r.Send(t.Context()) // one of them fails on purpose
	}
	s.err = wire.ErrUnavailable
	writeAndSend()
	writeEach(r, 1)
	s.err, s.beforeRead = nil, writeAndSend
	s.afterRead = func() {
		writeAndSend()
		writeAndSend()
		writeEach(r, 1)
	}
	if all, _ := r.Cluster(t.Context(), "0"); all.Meters["calls"].AdmittedUnits != 6 {
		t.Errorf("read %+v, want 6 units", all.Meters)
	}
}

func TestAShedIsNewsAgainAfterAQuietRound(t *testing.T) {
	b, tenant := NewBacklog(func(*int) *int { return nil }), new(int)
	var mark Mark
	var now wire.Second
	for _, step := range []struct {
		pause wire.Second
		news  bool
	}{{0, true}, {1, false}, {roundSeconds + 5, false}, {80, true}, {shedStep * shedStamps, true}} {
		for range step.pause { // as a tenant in use is
			now++
			mark.List(now)
		}
		b.Shed(tenant, &mark, now)
		if news := len(b.TakeUrgent(0)) == 1; news != step.news {
			t.Errorf("after %d s, news is %v", step.pause, news)
		}
		if waited := mark.Waited(now + roundSeconds); step.pause > 0 && waited != roundSeconds {
			t.Errorf("at %d s, it has waited %d s", now, waited)
		}
	}
}

// A million tenants have each of these.
func TestCountingTakesLittleRoomInATenant(t *testing.T) {
	if pending, mark := unsafe.Sizeof(Pending{}), unsafe.Sizeof(Mark{}); pending > 40 || mark > 2 {
		t.Errorf("Pending has %d bytes, and Mark %d", pending, mark)
	}
}

// This is the most that counts take outside the meters: after a scrape, and before the
// round has sent any. Run it with -benchtime 1x.
func BenchmarkMemoryOfAMillionUnsentKeys(b *testing.B) {
	ids := make([]string, 1_000_000)
	for i := range ids {
		ids[i] = fmt.Sprint("tenant-", i)
	}
	heap := func() float64 {
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before, r := heap(), recorderOn(&fakeRedis{}, len(ids))
	for _, id := range ids {
		r.Write(OfMeter(id, "api_calls", accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 1}))
	}
	r.cluster.tidy(r.cluster.waiting())
	b.ReportMetric((heap()-before)/float64(len(ids)), "B/key")
	runtime.KeepAlive(r)
	runtime.KeepAlive(ids)
}

func TestAFloodOfIDsLeavesRoomForTrackedKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ids, room = 100_000, 2 * leastRoom
		s := &fakeRedis{upgraded: true}
		r := recorderOn(s, 1000)
		writeEach(r, ids)
		var tracked Mark
		tracked.List(r.Now())
		r.WritePending(OfMeter("acme", "calls", accounting.Counts{AdmittedUnits: 1}), tracked)
		if err := r.SendAll(t.Context()); err != nil {
			t.Fatal(err)
		}
		if sent := s.hashed + s.logged; sent != room+1 || r.Dropped() != ids-room {
			t.Errorf("%d were sent and %d dropped, want %d and %d", sent, r.Dropped(), room+1, ids-room)
		}
	})
}
