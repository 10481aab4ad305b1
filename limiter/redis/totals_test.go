package redis

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
)

// admitted is an entry for a second that was so long ago.
func admitted(tenant string, units int64, ago time.Duration) wire.Entry {
	at := -seconds(ago)
	return wire.Entry{Tenant: tenant, Meter: "calls", Counts: wire.Counts{wire.AdmittedUnits: units}, From: at - 1, To: at}
}

func batchOf(seq uint64, logged bool, entries ...wire.Entry) wire.Batch {
	var w wire.EntryWriter
	for _, e := range entries {
		w.Add(e)
	}
	return wire.Batch{Partition: wire.PartitionOf(entries[0].Tenant), Seq: seq, Entries: w.Entries(), Epoch: time.Now(), Logged: logged}
}

// neighbours returns so many tenants of acme's partition.
func neighbours(n int) (ids []string) {
	for i := 0; len(ids) < n; i++ {
		if id := "a b:{é}" + strconv.Itoa(i); wire.PartitionOf(id) == wire.PartitionOf("acme") {
			ids = append(ids, id)
		}
	}
	return ids
}

// tallies is a client with helpers for acme's partition.
type tallies struct {
	*client
	t *testing.T
	p wire.Partition
}

func eachTallies(t *testing.T, f func(t *testing.T, c tallies)) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := tallies{connect(t, addr), t, wire.PartitionOf("acme")}
		f(t, c)
		for _, key := range c.rdb.Keys(t.Context(), "*").Val() {
			if c.rdb.PTTL(t.Context(), key).Val() <= 0 {
				t.Errorf("%s has no TTL", key)
			}
		}
		if c.Errors() > 0 {
			t.Errorf("%d calls failed", c.Errors())
		}
	})
}

func (c tallies) add(logged bool, entries ...wire.Entry) {
	c.t.Helper()
	batch := []wire.Batch{batchOf(c.NextSeq(), logged, entries...)}
	for range 2 { // as after a lost reply
		if err := c.Add(c.t.Context(), batch)[0]; err != nil {
			c.t.Fatal(err)
		}
	}
}

func (c tallies) want(tenant string, units int64) {
	c.t.Helper()
	totals, err := c.Totals(c.t.Context(), tenant)
	if got := totals.Counts["calls"][wire.AdmittedUnits]; err != nil || got != units {
		c.t.Errorf("%s has %d units, want %d; error %v", tenant, got, units, err)
	}
}

func (c tallies) log() tallyLog {
	return parseLog(c.rdb.LRange(c.t.Context(), c.logKey(c.p), 0, -1).Val())
}

func (c tallies) makeOverdue() {
	c.rdb.LSet(c.t.Context(), c.logKey(c.p), 0, fmt.Sprint(time.Now().Add(-compactAfter).Unix()-1, " old"))
}

func TestEveryReaderAddsTheLogToTheHashes(t *testing.T) {
	eachTallies(t, func(t *testing.T, c tallies) {
		ids := neighbours(2)
		c.add(false, admitted("acme", 1, 0))
		c.add(true, admitted("acme", 2, 30*time.Second), admitted(ids[0], math.MaxInt64, 0), admitted(ids[1], 8, 0))
		c.add(true, admitted("acme", 4, 0), admitted(ids[0], 1, 0))
		c.want("acme", 7)
		c.want(ids[0], math.MaxInt64)
		if totals, _ := c.Totals(t.Context(), "acme"); time.Since(totals.Since) < 30*time.Second {
			t.Errorf("counted since %v", totals.Since)
		}

		s, err := c.Admitted(t.Context())
		logged := s.Logged["acme"]["calls"]
		if err != nil || s.Admitted["acme"]["calls"] != 7 || logged.Units != 6 || len(logged.Lumps) != 2 {
			t.Fatalf("snapshot %+v, error %v", s, err)
		}
		if ago := time.Since(time.UnixMilli(logged.Lumps[0].To)); ago < 29*time.Second || ago > time.Minute {
			t.Errorf("the first lump ended %v ago", ago)
		}

		for _, gone := range []string{"acme", ids[0], ids[1]} {
			before, _ := c.Tenants(t.Context())
			if err := c.Forget(t.Context(), gone, nil); err != nil {
				t.Fatal(err)
			}
			c.want(gone, 0)
			if after, _ := c.Tenants(t.Context()); len(after) != len(before)-1 || slices.Contains(after, gone) {
				t.Errorf("forgetting %s of %q left %q", gone, before, after)
			}
		}
		if keys := c.rdb.Keys(t.Context(), "*tally-log*").Val(); len(keys) > 0 {
			t.Errorf("an empty log is left: %q", keys)
		}
	})
}

func TestCompactionKeepsBothPartsOfAnActiveTenant(t *testing.T) {
	eachTallies(t, func(t *testing.T, c tallies) {
		ids, ctx := neighbours(3), t.Context()
		gone, nowInHash, nowInLog := ids[0], ids[1], ids[2]
		c.add(false, admitted(nowInLog, 1, 0))
		hash := c.key(c.p, "tally", nowInLog)
		c.rdb.Expire(ctx, hash, 10*time.Minute)
		c.rdb.ZAdd(ctx, c.seenKey(c.p), goredis.Z{Member: nowInLog, Score: float64(time.Now().Add(-50 * time.Minute).Unix())})
		c.add(true, admitted(gone, 1, 61*time.Minute), admitted(nowInHash, 2, 61*time.Minute), admitted("acme", 1, 61*time.Minute))
		c.add(true, admitted("acme", 2, 5*time.Minute))
		c.add(true, admitted("acme", 4, 0), admitted(nowInLog, 2, 0))

		c.makeOverdue()
		c.add(false, admitted(nowInHash, 4, 0))
		c.want(gone, 0)
		c.want("acme", 7)
		c.want(nowInHash, 6)
		c.want(nowInLog, 3)
		if ttl := c.rdb.TTL(ctx, hash).Val(); ttl < 50*time.Minute {
			t.Errorf("the hash of a tenant that is active in the log has %v left", ttl)
		}
		s, _ := c.Admitted(ctx)
		if lumps := s.Logged["acme"]["calls"].Lumps; len(c.log().batches) != 2 || len(lumps) != 1 || lumps[0].Units != 4 {
			t.Errorf("%d batches, and the lumps %+v", len(c.log().batches), lumps)
		}
	})
}

func TestRacingRewritesLoseNothing(t *testing.T) {
	eachTallies(t, func(t *testing.T, c tallies) {
		for range 3 {
			c.add(true, admitted("acme", 1, 5*time.Minute))
		}
		r := c.log().compacted(wire.Second(time.Now().Unix()), nil)
		c.add(true, admitted("acme", 8, 0))
		for _, want := range []bool{true, false} {
			if done, err := c.run(t.Context(), c.p, c.rewriteCall(c.p, r)).Bool(); done != want || err != nil {
				t.Errorf("rewritten: %v, error %v", done, err)
			}
			c.want("acme", 11)
		}
	})
}

func TestALogKeepsItsLatestTenants(t *testing.T) {
	var entries []wire.Entry
	for i := range loggedPerPartition - 1 {
		entries = append(entries, admitted(fmt.Sprint("old-", i), 1, 20*time.Minute), admitted(fmt.Sprint("new-", i), 1, 10*time.Minute))
	}
	log := tallyLog{batches: []loggedBatch{{entries: batchOf(1, true, entries...).Entries}}}
	log.batches[0].epoch = time.Hour.Milliseconds()
	kept := tallyLog{batches: log.compacted(seconds(time.Hour), nil).batches}.lastSeen()
	if len(kept) != loggedPerPartition || kept["new-0"] == 0 || kept["old-0"] != 0 || kept["old-999"] == 0 {
		t.Errorf("%d tenants are kept, new-0 with %d and old-0 with %d", len(kept), kept["new-0"], kept["old-0"])
	}
}

// The log is a stored format: these bytes must always mean this.
func TestAStoredLogKeepsItsMeaning(t *testing.T) {
	const stored = "1700000000500 \x03\x04acme\x05calls\x01\x02\x03\xac\x02" + "\x42\x00\x04\x00\x07" + "\x84\x01b\x00\x00\x09"
	want := []wire.Entry{
		{Tenant: "acme", Meter: "calls", Counts: wire.Counts{3, 300}, From: 1699999999, To: 1700000001},
		{Tenant: "acme", Counts: wire.Counts{0, 7}, From: 1700000001, To: 1700000001},
		{Tenant: "b", Counts: wire.Counts{0, 0, 9}, From: 1700000001, To: 1700000001},
	}
	for end := len(stored); end >= 0; end-- { // a damaged one gives its whole entries
		got := slices.Collect(entriesOf(parseLog([]string{"1700000000 x", stored[:end]}).batches...))
		if !slices.Equal(got, want[:len(got)]) || (len(got) == len(want)) != (end == len(stored)) {
			t.Errorf("%q is %+v", stored[:end], got)
		}
	}
}
