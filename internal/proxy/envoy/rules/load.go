package rules

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// Load reads every file in and under dir, whatever its extension, except names
// that start with a dot: Kubernetes keeps a second copy of a ConfigMap in those.
// With merge, several files may have the same domain.
//
// The error gives the file, line and cause of each problem.
func Load(dir string, merge bool) (*Set, error) {
	l := loader{set: &Set{domains: map[string]*node{}}, merge: merge}
	// Resolving it once keeps a swap of the link from mixing two versions.
	root, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return nil, err
	}
	var problems []error
	err = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		hidden := err == nil && path != root && strings.HasPrefix(d.Name(), ".")
		switch {
		case err != nil:
			return err
		case path == root && !d.IsDir():
			return fmt.Errorf("%s is not a directory", dir)
		case hidden && d.IsDir():
			return fs.SkipDir
		case !hidden && !d.IsDir():
			problems = append(problems, l.loadFile(path))
		}
		return nil
	})
	if err := errors.Join(append(problems, err)...); err != nil {
		return nil, err
	}
	return l.set, nil
}

func (l *loader) loadFile(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular() || info.Size() > yamldoc.MaxBytes:
		return fmt.Errorf("%s: must be a regular file of at most %d bytes", path, yamldoc.MaxBytes)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	l.file = path
	root := yamldoc.ParseLenient(path, data) // envoyproxy/ratelimit allows a key without a value
	if root.Present() {
		l.readDomain(root)
	}
	return root.Err()
}
