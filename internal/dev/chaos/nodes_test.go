package chaos

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/e2e"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// replace ends a node, and starts another on its data directory.
func (r *rig) replace(i int, killed bool, meanwhile func()) {
	a := Absence{Span: Span{From: r.now()}, Node: i, Killed: killed}
	if killed {
		r.nodes[i].Signal(syscall.SIGKILL)
		r.nodes[i].Wait()
	} else {
		r.nodes[i].Stop()
	}
	meanwhile()
	r.serve(i)
	a.To = r.now() // until now, a client may still have tried a connection to the old process
	r.Absences = append(r.Absences, a)
}

func (r *rig) awaitRise(i int, counter string) {
	testenv.Eventually(r.t, e2e.Patience, counter+" to rise", func() bool { return r.nodes[i].Metric(counter) > 0 })
}

func TestNodeKilled(t *testing.T) {
	conclusively(t, func(t *attempt) {
		r, _ := onRedis(t, fairlease.FailToDefaults)
		r.begin(nodeCount)
		r.replace(1, true, func() { r.steady() })
		r.steady()
		r.end()
	})
}

// The busy tenant asks for 180 of its 200 units a second, 100 of them from the node
// that freezes. The backlog of 150 units fits its burst, so none may be shed.
func TestNodeFrozen(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		const frozenFor = 1500 * time.Millisecond
		r, _ := onRedis(t, fairlease.FailToDefaults)
		r.Tenants = append(r.Tenants, Tenant{ID: "busy", Role: Modest, Cost: 3})
		r.RedisTimeout = noticeHang
		r.uneven = map[string][nodeCount]time.Duration{"busy": {75 * time.Millisecond, 30 * time.Millisecond, 75 * time.Millisecond}}
		r.begin(nodeCount)
		// The node may wake to a call that has timed out, and take Redis to be down.
		r.disturb(Outage{Nodes: []int{1}}, func() Span {
			from := r.now()
			r.nodes[1].Signal(syscall.SIGSTOP)
			time.Sleep(frozenFor)
			r.nodes[1].Signal(syscall.SIGCONT)
			r.Freezes = append(r.Freezes, Freeze{Span: Span{from, r.now()}, Node: 1})
			return Span{}
		})
		r.end()
	})
}

func TestRollingRestart(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, _ := onRedis(t, fairlease.FailToDefaults)
		r.begin(nodeCount)
		for i := range r.nodes {
			r.replace(i, false, func() {})
			time.Sleep(time.Second)
		}
		r.steady()
		r.end()
	})
}

// A node that restarts meanwhile must book what its predecessor spooled.
func TestPostgresDownAndBack(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, _ := onRedis(t, fairlease.FailToDefaults)
		r.begin(nodeCount)
		r.postgres.Stop()
		r.steady()
		r.awaitRise(1, "fairlease_ledger_store_errors_total")
		r.replace(1, false, r.postgres.Start)
		r.steady()
		r.end()
	})
}

// The database is down too, so that only memory is left to hold the usage.
func TestFullDiskUnderTheSpool(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		disk := t.TempDir()
		if out, err := exec.Command("mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", disk).CombinedOutput(); err != nil {
			t.Skipf("needs the right to mount a tmpfs: %v: %s", err, out)
		}
		t.Cleanup(func() { ok(t, exec.Command("umount", disk).Run()) })

		r, _ := onRedis(t, fairlease.FailToDefaults)
		r.flags[1] = append(r.flags[1], "--data-dir="+disk)
		r.begin(nodeCount)
		r.postgres.Stop()
		filler := filepath.Join(disk, "filler")
		if err := os.WriteFile(filler, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
		r.awaitRise(1, "fairlease_ledger_spool_errors_total")
		r.steady()
		r.postgres.Start()
		r.steady()
		ok(t, os.Remove(filler))
		r.end()
	})
}
