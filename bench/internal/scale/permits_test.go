package scale

import (
	"os/exec"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// Gates without Redis are the control: they never wait for it, and each has the whole cap.
func TestPermitsOfGatesThatShareNothing(t *testing.T) {
	if _, err := exec.LookPath("redis-server"); err != nil {
		t.Skip(err)
	}
	server, err := rig.StartRedis(time.Second)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Stop()
	gates, err := rig.NewGates(nodes, rig.Endpoint{}, fairlease.Config{Defaults: capOf(tightCap)})
	if err != nil {
		t.Fatal(err)
	}
	defer gates.Discard()
	const span = 200 * time.Millisecond

	alone := Permits{Callers: 1, Cap: tightCap}
	if err := alone.measure(server, gates, []string{"acme"}, span); err != nil || alone.Local < 0.5 {
		t.Errorf("most permits should count as local: %+v, %v", alone, err)
	}
	crowded := Permits{Callers: rig.MaxCallers, Cap: tightCap, Hold: span}
	if err := crowded.measure(server, gates, []string{"acme"}, span); err == nil || crowded.Peak <= tightCap {
		t.Errorf("the cap should be seen to be exceeded: %+v, %v", crowded, err)
	}
}
