package fairlease

import (
	"testing"
	"unsafe"
)

// The allocator's next size is 288 bytes, and would not start on a cache line.
func TestATenantWithOneMeterTakesFourCacheLines(t *testing.T) {
	if size := unsafe.Sizeof(tenant{}); size > 256 {
		t.Errorf("a tenant takes %d bytes", size)
	}
}
