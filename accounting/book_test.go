package accounting

import (
	"fmt"
	"runtime"
	"testing"
)

func TestAFullBookDoesNotGrowUnderChurn(t *testing.T) {
	book, seen := NewBook(10), 0
	heapAfter := func(tenants int) uint64 {
		for ; seen < tenants; seen++ {
			book.Add(fmt.Sprintf("tenant-%09d", seen), "calls", Counts{AdmittedUnits: 1})
		}
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return m.HeapAlloc
	}
	full, later := heapAfter(maxUnnamed+10), heapAfter(4*maxUnnamed)
	if later > full+full/25 {
		t.Errorf("the heap grew from %d to %d bytes", full, later)
	}
	if known := len(book.Tenants()); known != maxUnnamed+10 {
		t.Errorf("it knows %d tenants", known)
	}
}
