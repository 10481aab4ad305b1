package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestArchiveOwesNothingToTheMachine(t *testing.T) {
	file, at := filepath.Join(t.TempDir(), "program"), time.Unix(1e9, 0)
	if err := os.WriteFile(file, []byte("code"), 0o600); err != nil {
		t.Fatal(err)
	}
	archive, err := pack("folder", at, member{file, 0o755})
	if err != nil {
		t.Fatal(err)
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		t.Fatal(err)
	}
	r := tar.NewReader(unzipped)
	h, err := r.Next()
	if err != nil || h.Name != "folder/program" || h.Mode != 0o755 || !h.ModTime.Equal(at) || h.Uid != 0 || h.Uname != "" {
		t.Fatalf("%+v, %v", h, err)
	}
	if data, err := io.ReadAll(r); string(data) != "code" {
		t.Errorf("%q, %v", data, err)
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("after the only member: %v", err)
	}
}
