package index

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
)

// hasher hashes ids with secret keys, so that nobody can choose ids that collide.
type hasher struct {
	seed maphash.Seed
	keys [3]uint64
}

func newHasher() hasher {
	return hasher{maphash.MakeSeed(), [3]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64()}}
}

// hash mixes a short id by two multiplications, which makes a decision about a seventh
// faster than maphash does. Its two words may overlap, so the length is mixed in too.
func (h *hasher) hash(id string) uint64 {
	var head, tail uint64
	switch n := len(id); {
	case n > 16 || n < 4:
		return maphash.Comparable(h.seed, id)
	case n >= 8:
		head, tail = binary.LittleEndian.Uint64([]byte(id[:8])), binary.LittleEndian.Uint64([]byte(id[n-8:]))
	default:
		head, tail = uint64(binary.LittleEndian.Uint32([]byte(id[:4]))), uint64(binary.LittleEndian.Uint32([]byte(id[n-4:])))
	}
	high, low := bits.Mul64(head^h.keys[0], tail^h.keys[1])
	high, low = bits.Mul64(high^h.keys[2], low^h.keys[0]^uint64(len(id)))
	return high ^ low
}
