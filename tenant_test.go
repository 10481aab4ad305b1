package fairlease

import (
	"testing"
	"unsafe"
)

// The allocator's next size is 288 bytes, and would not start on a cache line.
func TestATenantWithOneMeterAndAShortIDTakesFourCacheLines(t *testing.T) {
	if size := unsafe.Sizeof(withID[[16]byte]{}); size > 256 {
		t.Errorf("a tenant takes %d bytes", size)
	}
}
