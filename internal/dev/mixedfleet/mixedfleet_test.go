package mixedfleet

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

const (
	// release is the commit beside which the working tree must be able to run.
	release = "19283a2"

	module         = "github.com/fairlease/fairlease"
	releasedModule = module + "/internal/dev/mixedfleet/released"
)

func TestBesideTheRelease(t *testing.T) {
	checks := buildChecks(t)
	t.Run("simulated", func(t *testing.T) {
		runChecks(t, checks, "-test.run=^TestSimulated")
	})
	t.Run("redis-server", func(t *testing.T) {
		runChecks(t, checks, "-test.run=^TestReal", "-redis="+testenv.Redis(t).Addr)
	})
}

func runChecks(t *testing.T, binary string, args ...string) {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), binary, append(args, "-test.v", "-test.timeout=10m")...).CombinedOutput()
	t.Logf("\n%s", output)
	if err != nil {
		t.Error(err)
	} else if !bytes.Contains(output, []byte("--- PASS")) {
		t.Error("no check ran")
	}
}

// buildChecks returns the path of the test binary of testdata/fleet.
func buildChecks(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	overlay, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "fleet.test")
	text, err := json.Marshal(struct{ Replace map[string]string }{unpack(t, archive(t), filepath.Join(dir, "source"))})
	must(t, err)
	must(t, os.WriteFile(overlay, text, 0o600))

	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", binary, "./testdata/fleet")
	build.Env = append(os.Environ(), "GOPROXY=off")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the checks: %v\n%s", err, output)
	}
	return binary
}

// archive returns the release as a tar file. Without git or its history it skips the test.
func archive(t *testing.T) []byte {
	t.Helper()
	var complaint bytes.Buffer
	git := exec.CommandContext(t.Context(), "git", "archive", "--format=tar", release)
	git.Dir, git.Stderr = filepath.Join("..", "..", ".."), &complaint
	files, err := git.Output()
	if err == nil {
		return files
	}
	t.Logf("git archive %s: %v\n%s", release, err, &complaint)
	if os.Getenv("FAIRLEASE_TEST_REQUIRE_SERVERS") == "1" {
		t.Fatal("needs git-history, and FAIRLEASE_TEST_REQUIRE_SERVERS=1 forbids skipping")
	}
	t.Skip("needs git-history") // in the form that testreport lists
	return nil
}

// unpack writes the release's Go and Lua source under dir, with its imports
// renamed. It returns where each file is, by the path at which go should see it.
func unpack(t *testing.T, archive []byte, dir string) map[string]string {
	t.Helper()
	seenAt, err := filepath.Abs("released")
	must(t, err)
	written := map[string]string{}
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return written
		}
		must(t, err)
		if ext := filepath.Ext(header.Name); (ext != ".go" && ext != ".lua") || strings.HasSuffix(header.Name, "_test.go") {
			continue
		}
		source, err := io.ReadAll(files)
		must(t, err)
		path := filepath.Join(dir, header.Name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, bytes.ReplaceAll(source, []byte(`"`+module), []byte(`"`+releasedModule)), 0o600))
		written[filepath.Join(seenAt, header.Name)] = path
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
