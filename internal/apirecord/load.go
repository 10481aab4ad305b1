package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// listed is what go list says of a package.
type listed struct {
	ImportPath, Name string
	Export           string // the compiler's output
	GoFiles          []string
	Module           struct{ Path string }
}

func (p listed) public() bool {
	return p.Name != "main" && len(p.GoFiles) > 0 && !isInternal(p.ImportPath)
}

func isInternal(importPath string) bool {
	return slices.Contains(strings.Split(importPath, "/"), "internal")
}

// describeModule returns the API of every package in dir's module that another
// module can import.
func describeModule(dir string) ([]string, error) {
	all, err := list(dir, "-find", "./...")
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, p := range all {
		if p.public() {
			paths = append(paths, p.ImportPath)
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s has no public package", dir)
	}
	compiled, err := list(dir, append([]string{"-export"}, paths...)...)
	if err != nil {
		return nil, err
	}
	// A package's export data describes all that its API mentions of others.
	files := map[string]string{}
	for _, p := range compiled {
		files[p.ImportPath] = p.Export
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	packages := make([]*types.Package, len(paths))
	for i, path := range paths {
		if packages[i], err = from.Import(path); err != nil {
			return nil, err
		}
	}
	return describe(compiled[0].Module.Path, packages...), nil
}

func list(dir string, args ...string) (packages []listed, err error) {
	var problems bytes.Buffer
	cmd := exec.Command("go", append([]string{"list", "-json=ImportPath,Name,Export,GoFiles,Module"}, args...)...)
	cmd.Dir, cmd.Stderr = dir, &problems
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w\n%s", err, &problems)
	}
	for d := json.NewDecoder(bytes.NewReader(out)); d.More(); {
		var p listed
		if err := d.Decode(&p); err != nil {
			return nil, fmt.Errorf("go list: %w", err)
		}
		packages = append(packages, p)
	}
	return packages, nil
}
