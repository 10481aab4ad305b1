package rules

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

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
	var doc yaml.Node
	if err := yaml.Unmarshal(data, &doc); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if len(doc.Content) == 0 {
		return fmt.Errorf(`%s: is empty, and needs "domain"`, path)
	}
	spellNulls(&doc)
	l.file = path
	root := yamldoc.FromNode(doc.Content[0])
	l.readDomain(root)
	if err := root.Err(); err != nil {
		return errors.New(path + ": " + strings.ReplaceAll(err.Error(), "\n", "\n"+path+": "))
	}
	return nil
}

// spellNulls makes a key with nothing after it read as absent, as it does in
// envoyproxy/ratelimit. yamldoc would take it for a slip.
func spellNulls(n *yaml.Node) {
	if n.Kind == yaml.ScalarNode && n.Tag == "!!null" {
		n.Value = "null"
	}
	for _, child := range n.Content {
		spellNulls(child)
	}
}
