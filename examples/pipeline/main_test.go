package main

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/docsnippet"
)

func TestReplicasShareTheQuota(t *testing.T) {
	docsnippet.In(t, "../../docs/consumers.md", "main.go")
	start := time.Now()
	tenants, err := run(time.Second)
	if err != nil {
		t.Fatal(err)
	}
	// The burst, the rate and a second's slack. Three quotas would be twice that.
	most := int64(quota * (2 + time.Since(start).Seconds()))
	if stored := tenants["noisy"].stored.Load(); stored < quota || stored > most {
		t.Errorf("the noisy tenant stored %d, want %d to %d", stored, quota, most)
	}
	if shed := tenants["quiet"].shed.Load(); shed > 10 {
		t.Errorf("the quiet tenant lost %d of 200", shed)
	}
}
