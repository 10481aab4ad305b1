package reload

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

const (
	// These bound one reading, which is repeated twice a second.
	maxBytes = 16 << 20
	maxFiles = 1000
)

// File is the content of one file.
type File struct {
	Path string
	Data []byte
}

// reading collects files, following symbolic links.
type reading struct {
	files []File
	size  int64
}

// read returns the files at paths, in that order. A directory stands for the
// files in and under it, by name, without names that start with a dot. Links to
// directories below it are refused, so there is no cycle.
func read(paths []string) ([]File, error) {
	var r reading
	for _, path := range paths {
		add := r.addFile
		if isDir(path) {
			add = r.addDir
		}
		if err := add(path); err != nil {
			return nil, err
		}
	}
	return r.files, nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func (r *reading) addDir(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		path := filepath.Join(dir, e.Name())
		if strings.HasPrefix(e.Name(), ".") {
			continue
		}
		add := r.addFile
		if e.IsDir() {
			add = r.addDir
		}
		if err := add(path); err != nil {
			return err
		}
	}
	return nil
}

func (r *reading) addFile(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path) // opening a pipe would block
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxBytes-r.size+1))
	r.files, r.size = append(r.files, File{path, data}), r.size+int64(len(data))
	if r.size > maxBytes || len(r.files) > maxFiles {
		return fmt.Errorf("%s: there are more than %d bytes or %d files to read", path, maxBytes, maxFiles)
	}
	return err
}
