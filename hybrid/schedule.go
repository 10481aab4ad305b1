package hybrid

import (
	"container/heap"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

// entry says that a key wants to sync. A key that comes to want an earlier sync
// adds another entry, and the later one is skipped when its time comes.
type entry struct {
	at        time.Duration
	key       *Key
	laneAt    time.Duration // when it began to wait in a lane
	partition wire.Partition
	urgent    bool // callers wait for it
}

// schedule is a heap of entries, earliest first.
type schedule []entry

func (s schedule) Len() int           { return len(s) }
func (s schedule) Less(i, j int) bool { return s[i].at < s[j].at }
func (s schedule) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *schedule) Push(e any)        { *s = append(*s, e.(entry)) }

// Pop drops the last entry and returns nil, since boxing it would allocate.
func (s *schedule) Pop() any {
	last := len(*s) - 1
	(*s)[last] = entry{}
	*s = (*s)[:last]
	return nil
}

func (s *schedule) pop() entry {
	first := (*s)[0]
	heap.Pop(s)
	return first
}
