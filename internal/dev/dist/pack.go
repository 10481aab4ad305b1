package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path"
	"path/filepath"
	"time"
)

// member is a file to pack, and its mode in the archive.
type member struct {
	path string
	mode int64
}

// pack returns a .tar.gz with the members in one folder. It records no owner and
// no time but the one given, so the same files always make the same archive.
func pack(folder string, at time.Time, members ...member) ([]byte, error) {
	var archive bytes.Buffer
	zipped := gzip.NewWriter(&archive)
	w := tar.NewWriter(zipped)
	for _, m := range members {
		data, err := os.ReadFile(m.path)
		if err != nil {
			return nil, err
		}
		name := path.Join(folder, filepath.Base(m.path))
		if err := w.WriteHeader(&tar.Header{Name: name, Mode: m.mode, Size: int64(len(data)), ModTime: at}); err != nil {
			return nil, err
		}
		if _, err := w.Write(data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(w.Close(), zipped.Close())
	return archive.Bytes(), err
}
