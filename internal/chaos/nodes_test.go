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
	"github.com/fairlease/fairlease/internal/e2e"
	"github.com/fairlease/fairlease/internal/testenv"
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
	a.To = r.now()
	r.Absences = append(r.Absences, a)
	meanwhile()
	r.serve(i)
}

func (r *rig) awaitRise(i int, counter string) {
	testenv.Eventually(r.t, e2e.Patience, counter+" to rise", func() bool { return r.nodes[i].Metric(counter) > 0 })
}

func TestNodeKilled(t *testing.T) {
	r, _ := onRedis(t, fairlease.FailToDefaults)
	r.begin(nodeCount)
	r.replace(1, true, func() { r.steady() })
	r.steady()
	r.end()
}

func TestRollingRestart(t *testing.T) {
	long(t)
	r, _ := onRedis(t, fairlease.FailToDefaults)
	r.begin(nodeCount)
	for i := range r.nodes {
		r.replace(i, false, func() {})
		time.Sleep(time.Second)
	}
	r.steady()
	r.end()
}

// A node that restarts meanwhile must book what its predecessor spooled.
func TestPostgresDownAndBack(t *testing.T) {
	long(t)
	r, _ := onRedis(t, fairlease.FailToDefaults)
	r.begin(nodeCount)
	r.postgres.Stop()
	r.steady()
	r.awaitRise(1, "fairlease_ledger_store_errors_total")
	r.replace(1, false, r.postgres.Start)
	r.steady()
	r.end()
}

// The database is down too, so that only memory is left to hold the usage.
func TestFullDiskUnderTheSpool(t *testing.T) {
	long(t)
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
}
