// Package index finds a gate's tenants by id.
//
// A general map keeps each key beside its value, which costs about 55 bytes and one
// more cache miss for each entry. Here an entry knows its own id, so a lookup reads one
// cache line of pointers and then the entry, and an entry costs 12 to 25 bytes.
package index

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

const (
	// shardBits splits the index, so that growing moves only a small part of it at a time.
	shardBits = 6

	// groupSize makes a group one cache line.
	groupSize = 7

	// A shard doubles at mostPerGroup entries for each group, and halves under leastPerGroup.
	mostPerGroup, leastPerGroup = 5.5, 1

	// Constants for working on all tags of a group at once.
	lowBits, highBits = 0x0001010101010101, 0x0080808080808080
	passedShift       = 8 * groupSize
	mostPassed        = 0xff
)

// Entry is a pointer to something with an id that never changes.
type Entry[T any] interface {
	*T
	ID() string
}

// Index is a set of entries with different ids. It is safe for concurrent use, and
// Get takes no lock. Call Init first.
type Index[T any, P Entry[T]] struct {
	hasher
	groups atomic.Pointer[directory[T]]
	shards [1 << shardBits]struct {
		sync.Mutex // for writers
		size       int
	}
}

// directory has the groups of each shard, a power of two of them. It is replaced, never changed.
type directory[T any] [1 << shardBits][]group[T]

// group holds some entries. One whose own group is full goes to the next that is not.
type group[T any] struct {
	// tags has a byte for each place: zero if it is free, and otherwise part of its entry's
	// hash. The last byte counts the entries that have passed this group; at mostPassed it stays.
	tags    atomic.Uint64
	entries [groupSize]atomic.Pointer[T]
}

// Init makes the index empty.
func (x *Index[T, P]) Init() {
	x.hasher = newHasher()
	x.groups.Store(new(directory[T]))
}

func shardOf(hash uint64) uint64 { return hash >> (64 - shardBits) }

func tagOf(hash uint64) uint64 { return hash>>32&0x7f | 0x80 }

// candidates has the high bit set in each byte of tags that equals tag, and now and
// then in another.
func candidates(tags, tag uint64) uint64 {
	differ := tags ^ tag*lowBits
	return (differ - lowBits) &^ differ & highBits
}

// Get returns the entry with an id, or nil. One that is being removed may still be found.
func (x *Index[T, P]) Get(id string) P {
	hash := x.hash(id)
	groups := x.groups.Load()[shardOf(hash)]
	for step := range uint64(len(groups)) {
		g := &groups[(hash+step)&uint64(len(groups)-1)]
		tags := g.tags.Load()
		for found := candidates(tags, tagOf(hash)); found != 0; found &= found - 1 {
			if e := P(g.entries[bits.TrailingZeros64(found)/8].Load()); e != nil && e.ID() == id {
				return e
			}
		}
		if tags>>passedShift == 0 {
			break
		}
	}
	return nil
}

// Add adds an entry and returns true, unless there is one with its id.
func (x *Index[T, P]) Add(e P) bool {
	hash := x.hash(e.ID())
	s := shardOf(hash)
	shard := &x.shards[s]
	shard.Lock()
	defer shard.Unlock()
	if x.Get(e.ID()) != nil {
		return false
	}
	shard.size++
	groups := x.groupsOf(s)
	if float64(shard.size) > mostPerGroup*float64(len(groups)) {
		groups = x.resizeLocked(s, max(1, 2*len(groups)))
	}
	insert(groups, hash, (*T)(e))
	return true
}

// Remove takes out an entry that was added.
func (x *Index[T, P]) Remove(e P) {
	hash := x.hash(e.ID())
	s := shardOf(hash)
	shard := &x.shards[s]
	shard.Lock()
	defer shard.Unlock()
	groups := x.groupsOf(s)
	for step := range uint64(len(groups)) {
		if groups[(hash+step)&uint64(len(groups)-1)].remove((*T)(e)) {
			break
		}
	}
	shard.size--
	if len(groups) > 1 && shard.size < leastPerGroup*len(groups) {
		x.resizeLocked(s, len(groups)/2)
	}
}

// All yields, once each, the entries that are there throughout, and perhaps others.
// It holds no lock meanwhile.
func (x *Index[T, P]) All(yield func(P) bool) {
	var entries []P
	for s := range uint64(len(x.shards)) {
		x.shards[s].Lock()
		entries = x.appendLocked(entries[:0], s)
		x.shards[s].Unlock()
		for _, e := range entries {
			if !yield(e) {
				return
			}
		}
	}
}

func (x *Index[T, P]) groupsOf(s uint64) []group[T] { return x.groups.Load()[s] }

func (x *Index[T, P]) appendLocked(entries []P, s uint64) []P {
	groups := x.groupsOf(s)
	for i := range groups {
		for place := range groupSize {
			if e := groups[i].entries[place].Load(); e != nil {
				entries = append(entries, e)
			}
		}
	}
	return entries
}

// resizeLocked leaves the old groups as they are, for readers that still have them.
func (x *Index[T, P]) resizeLocked(s uint64, size int) []group[T] {
	groups := make([]group[T], size)
	for _, e := range x.appendLocked(make([]P, 0, x.shards[s].size), s) {
		insert(groups, x.hash(e.ID()), (*T)(e))
	}
	for {
		old := x.groups.Load()
		next := *old
		if next[s] = groups; x.groups.CompareAndSwap(old, &next) {
			return groups
		}
	}
}

func insert[T any](groups []group[T], hash uint64, e *T) {
	for at := hash; ; at++ {
		g := &groups[at&uint64(len(groups)-1)]
		tags := g.tags.Load()
		if free := ^tags & highBits; free != 0 {
			place := bits.TrailingZeros64(free) / 8
			g.entries[place].Store(e)
			g.tags.Store(tags | tagOf(hash)<<(8*place))
			return
		}
		if tags>>passedShift < mostPassed {
			g.tags.Store(tags + 1<<passedShift)
		}
	}
}

// remove frees the place of e. If e is not in this group, it has passed it.
func (g *group[T]) remove(e *T) (found bool) {
	tags := g.tags.Load()
	for place := range groupSize {
		if g.entries[place].Load() == e {
			g.tags.Store(tags &^ (0xff << (8 * place)))
			g.entries[place].Store(nil)
			return true
		}
	}
	if tags>>passedShift < mostPassed {
		g.tags.Store(tags - 1<<passedShift)
	}
	return false
}
