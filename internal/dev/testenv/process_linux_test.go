package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestServerDiesWithTheTestBinary(t *testing.T) {
	const childEnv = "FAIRLEASE_TEST_KILL_SELF"
	server := Redis(t)
	if os.Getenv(childEnv) != "" {
		fmt.Println(server.process.cmd.Process.Pid)
		check(t, "kill the test binary", syscall.Kill(os.Getpid(), syscall.SIGKILL))
	}

	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childEnv+"=1", "TMPDIR="+t.TempDir())
	out, _ := child.Output()
	var pid int
	if _, err := fmt.Sscan(string(out), &pid); err != nil {
		t.Fatalf("the child printed %q, want its server's pid", out)
	}
	Eventually(t, patience, "the orphaned server to die", func() bool {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		return err != nil || strings.Contains(string(stat), ") Z ") // gone, or a zombie
	})
}
