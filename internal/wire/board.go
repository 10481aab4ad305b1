package wire

import (
	"hash/crc32"
	"time"
)

// Cell is a place on the [Board]. Pools may share one.
type Cell uint16

// CellOf returns a tenant's or a meter's part of a cell. The cell of a pool is the
// exclusive or of the two. It is part of the stored format.
func CellOf(name string) Cell {
	sum := ^uint32(0) // crc32.ChecksumIEEE would need a copy of the string on the heap
	for i := range len(name) {
		sum = crc32.IEEETable[byte(sum)^name[i]] ^ sum>>8
	}
	return Cell(^sum)
}

// Partition returns the partition of the tenant whose part of a cell is c.
func (c Cell) Partition() Partition { return Partition(c % Partitions) }

// Board says which pools are busy, so that no node may admit from them without
// a report. The zero Board has no marks.
type Board struct {
	// Version changes when Bits does.
	Version string
	// Bits has a bit for each cell, in the order of Redis's SETBIT. It may be cut short
	// after the last mark.
	Bits string
}

// Marked reports whether some pool of the cell is busy.
func (b *Board) Marked(c Cell) bool {
	return int(c/8) < len(b.Bits) && b.Bits[c/8]&(0x80>>(c%8)) != 0
}

// Mark says that a pool is busy for so long.
type Mark struct {
	Cell Cell
	For  time.Duration
}
