package fairlease_test

import (
	"os/exec"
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

// layers lists the folders from the top down, as docs/architecture.md does. A package
// belongs to the longest name that its path starts with.
var layers = [][]string{
	{"internal/dev", "internal/apirecord", "examples"},
	{"cmd"},
	{"internal/cli"},
	{"internal/daemon/."},
	{"api"},
	{"internal/backend"},
	{"internal/daemon"},
	{"internal/proxy"},
	{"httpgate", "grpcgate", "msggate", "pgxgate", "pgstore", "gatetest"},
	{"internal/adapter", "internal/store"},
	{"."},
	{"internal/gate"},
	{"hybrid", "accounting"},
	{"limiter/redis"},
	{"internal/wire"},
	{"policy"},
	{"internal/gate/adaptive", "internal/proxy/gateway/route"}, // policy checks their settings
	{"limiter/local", "scripts/lua", "internal/await", "internal/saturate", "internal/yamldoc", "internal/gate/fairqueue", "internal/dev/faultproxy"},
}

// layerOf returns the entry of layers that a package belongs to, and its row. An
// entry that ends in a dot names one package, without those below it.
func layerOf(pkg string) (entry string, row int) {
	path := strings.TrimPrefix(strings.TrimPrefix(pkg, module)+"/.", "/")
	for i, entries := range layers {
		for _, e := range entries {
			if (path == e || strings.HasPrefix(path, e+"/")) && len(e) > len(entry) {
				entry, row = e, i
			}
		}
	}
	return entry, row
}

func TestImportsPointDown(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...").Output()
	equal(t, "go list", err, nil)
	for line := range strings.Lines(string(out)) {
		pkg, imports, _ := strings.Cut(strings.TrimSpace(line), " ")
		from, fromRow := layerOf(pkg)
		if from == "" {
			t.Errorf("%s is in no layer", pkg)
			continue
		}
		for imported := range strings.FieldsSeq(imports) {
			if !strings.HasPrefix(imported, module) {
				continue
			}
			if to, toRow := layerOf(imported); to != from && toRow <= fromRow {
				t.Errorf("%s imports %s, which is not below it", pkg, imported)
			}
		}
	}
}
