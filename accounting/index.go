package accounting

import (
	"hash/maphash"
	"iter"
)

// index finds accounts by tenant. It is a hash table whose chains run through the
// accounts. When ids come and go, a general map allocates for each, grows from the marks
// that deletions leave, and reads a deleted id again to hash it.
type index struct {
	seed    maphash.Seed
	buckets []*account // a power of two, and at least twice the accounts
	len     int
}

func newIndex() index { return index{seed: maphash.MakeSeed(), buckets: make([]*account, 1)} }

func (x *index) bucket(hash uint32) **account { return &x.buckets[hash&uint32(len(x.buckets)-1)] }

// find returns a tenant's account or nil, and the hash that its account must have.
func (x *index) find(tenant string) (a *account, hash uint32) {
	hash = uint32(maphash.String(x.seed, tenant))
	a = *x.bucket(hash)
	for a != nil && (a.hash != hash || a.tenant != tenant) {
		a = a.chain
	}
	return a, hash
}

func (x *index) add(a *account) {
	if 2*x.len >= len(x.buckets) {
		old := *x
		x.buckets, x.len = make([]*account, 2*len(old.buckets)), 0
		for moved := range old.all() {
			x.add(moved)
		}
	}
	first := x.bucket(a.hash)
	a.chain, *first = *first, a
	x.len++
}

func (x *index) remove(a *account) {
	link := x.bucket(a.hash)
	for *link != a {
		link = &(*link).chain
	}
	*link = a.chain
	x.len--
}

// all yields each account, which may then be put in another chain.
func (x *index) all() iter.Seq[*account] {
	return func(yield func(*account) bool) {
		for _, a := range x.buckets {
			for a != nil {
				next := a.chain
				if !yield(a) {
					return
				}
				a = next
			}
		}
	}
}
