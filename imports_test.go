package fairlease_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/fairlease/fairlease"

func linkedBy(t *testing.T, pkg string) []string {
	t.Helper()
	out, err := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", module+pkg).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Fields(string(out))
}

func TestTheLibraryLinksNoServers(t *testing.T) {
	for _, pkg := range []string{"", "/httpgate", "/pgstore"} {
		for _, linked := range linkedBy(t, pkg) {
			for _, heavy := range []string{"google.golang.org/grpc", "envoyproxy", "modernc.org/sqlite", "miniredis"} {
				if strings.Contains(linked, heavy) {
					t.Errorf("%s links %s", module+pkg, linked)
				}
			}
		}
	}
	equal(t, "packages outside the standard library in limiter/local", len(linkedBy(t, "/limiter/local")), 1)
}

// The order is that of docs/architecture.md.
func TestImportsPointDown(t *testing.T) {
	layers := []string{
		"/cmd/fairlease", "/api", "/httpgate", "", "/accounting", "/hybrid", "/limiter/redis", "/limiter/local", "/scripts/lua", "/policy",
	}
	for i, pkg := range layers {
		linked := linkedBy(t, pkg)
		for _, above := range layers[:i] {
			if slices.Contains(linked, module+above) {
				t.Errorf("%s imports %s", module+pkg, module+above)
			}
		}
	}
}
