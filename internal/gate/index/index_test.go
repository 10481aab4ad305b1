package index

import (
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"
)

type entry struct{ id string }

func (e *entry) ID() string { return e.id }

func newIndex() *Index[entry, *entry] {
	x := new(Index[entry, *entry])
	x.Init()
	return x
}

func TestAnIndexAgreesWithAMap(t *testing.T) {
	const ids = 6000 // enough to fill several groups of each shard
	rapid.Check(t, func(t *rapid.T) {
		x, want := newIndex(), map[string]*entry{}
		for range 6 {
			from, adding := rapid.IntRange(0, ids).Draw(t, "from"), rapid.Bool().Draw(t, "adding")
			for i := range rapid.SampledFrom([]int{ids, ids / 3, 10}).Draw(t, "count") {
				id := strconv.Itoa((from + i) % ids)
				switch old, e := want[id], (&entry{id}); {
				case !adding && old != nil:
					x.Remove(old)
					delete(want, id)
				case !adding:
				case x.Add(e) != (old == nil):
					t.Fatalf("adding %s, which was %v, had the wrong result", id, old)
				case old == nil:
					want[id] = e
				}
			}
		}
		for i := range ids {
			if id := strconv.Itoa(i); x.Get(id) != want[id] {
				t.Fatalf("got %v for %s, want %v", x.Get(id), id, want[id])
			}
		}
		for e := range x.All {
			if want[e.id] != e {
				t.Fatalf("All yields %s, which is not there or came before", e.id)
			}
			delete(want, e.id)
		}
		if len(want) > 0 {
			t.Fatalf("All left out %d entries", len(want))
		}
	})
}

func TestAnEmptiedIndexShrinks(t *testing.T) {
	x := newIndex()
	for i := range 50_000 {
		x.Add(&entry{strconv.Itoa(i)})
	}
	for e := range x.All {
		x.Remove(e)
	}
	for s := range uint64(len(x.shards)) {
		if groups := x.groupsOf(s); len(groups) != 1 || groups[0].tags.Load() != 0 {
			t.Fatalf("shard %d has %d groups, the first with tags %x", s, len(groups), groups[0].tags.Load())
		}
	}
}

func TestAnEntryIsFoundWhileOthersComeAndGo(t *testing.T) {
	const staying, passing = 2000, 20_000
	x := newIndex()
	var done atomic.Bool
	var writer sync.WaitGroup
	for i := range staying {
		x.Add(&entry{strconv.Itoa(i)})
	}
	writer.Go(func() {
		defer done.Store(true)
		for range 3 {
			for i := range passing {
				x.Add(&entry{"passing-" + strconv.Itoa(i)})
			}
			for i := range passing {
				x.Remove(x.Get("passing-" + strconv.Itoa(i)))
			}
		}
	})
	defer writer.Wait()
	for i := 0; !done.Load(); i = (i + 1) % staying {
		if x.Get(strconv.Itoa(i)) == nil {
			t.Fatalf("%d was not found", i)
		}
	}
}

func TestSimilarIDsAreSpreadEvenly(t *testing.T) {
	const ids = 100_000
	for _, format := range []string{"%d", "%08d", "tenant-%d", "%d.example", "10.0.%d.1", "a-long-tenant-id-%d"} {
		x := newIndex()
		for i := range ids {
			x.Add(&entry{fmt.Sprintf(format, i)})
		}
		var passed uint64
		for s := range uint64(len(x.shards)) {
			groups := x.groupsOf(s)
			for i := range groups {
				passed += groups[i].tags.Load() >> passedShift
			}
			if size, even := x.shards[s].size, ids/len(x.shards); size > even*5/4 {
				t.Errorf("%s: a shard has %d entries, and %d would be even", format, size, even)
			}
		}
		if passed > ids/20 { // about one in two hundred, if they fell at random
			t.Errorf("%s: entries passed %d full groups", format, passed)
		}
	}
}
