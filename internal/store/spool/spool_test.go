package spool_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/store/spool"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open opens a spool, as a new process would, and saves the blobs in it.
func open(t *testing.T, dir string, blobs ...string) *spool.Spool {
	t.Helper()
	s, err := spool.Open(dir)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	for _, blob := range blobs {
		s.Push([]byte(blob))
	}
	must(t, s.Save())
	return s
}

// drain empties the spool, and compares what it held.
func drain(t *testing.T, s *spool.Spool, want ...string) {
	t.Helper()
	var got []string
	for s.Len() > 0 {
		blob, err := s.First()
		must(t, err)
		got = append(got, string(blob))
		must(t, s.Pop())
	}
	if !slices.Equal(got, want) {
		t.Errorf("the spool held %q, want %q", got, want)
	}
	if s.Size() != 0 {
		t.Errorf("the empty spool has a size of %d", s.Size())
	}
}

func TestBlobsKeepTheirOrderAcrossProcesses(t *testing.T) {
	// More than ten, so that an order by name could differ from that by number.
	dir, blobs := t.TempDir(), strings.Fields("a b c d e f g h i j k l")
	first := open(t, dir, blobs[:11]...)
	must(t, first.Pop())
	must(t, first.Close())
	must(t, open(t, dir, blobs[11]).Close())
	drain(t, open(t, dir), blobs[1:]...)
}

func TestABlobIsDurableOnlyOnceSaved(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, "replaced")
	s.ReplaceLast([]byte("saved"))
	must(t, s.Save())
	if !s.Durable() {
		t.Error("not durable after Save")
	}
	s.ReplaceLast([]byte("never saved"))
	s.Push([]byte("nor this"))
	if s.Durable() {
		t.Error("durable before Save")
	}
	must(t, s.Close())
	drain(t, open(t, dir), "saved")
}

func TestSizeCountsWholeDiskBlocks(t *testing.T) {
	const block = 4096
	dir := t.TempDir()
	s := open(t, dir, "tiny", "tiny")
	s.ReplaceLast(make([]byte, block+1))
	must(t, s.Save())
	must(t, s.Close())
	if before, after := s.Size(), open(t, dir).Size(); before != 3*block || after != 3*block {
		t.Errorf("the size is %d, and %d after reopening; want %d", before, after, 3*block)
	}
}

func TestWithoutADirectoryTheSpoolKeepsToMemory(t *testing.T) {
	s := open(t, "", "a", "b")
	if s.Durable() {
		t.Error("a spool in memory says that it is durable")
	}
	drain(t, s, "a", "b")
}

func TestASpoolThatCannotBeOpenedIsStillUsable(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	s, err := spool.Open(file)
	if err == nil {
		t.Error("a file was opened as a directory")
	}
	s.Push([]byte("a"))
	must(t, s.Save())
	drain(t, s, "a")
}

func TestABlobThatTheDiskRefusesKeepsItsPlace(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, "a")
	// A directory in the place of the temporary file makes every write fail.
	obstacle := filepath.Join(dir, "0", ".partial")
	must(t, os.Mkdir(obstacle, 0o700))
	s.Push([]byte("b"))
	if err := s.Save(); err == nil || s.Durable() {
		t.Errorf("Save returned %v and Durable %v, want an error and false", err, s.Durable())
	}
	must(t, os.Remove(obstacle))
	s.Push([]byte("c"))
	must(t, s.Save())
	must(t, s.Close())
	drain(t, open(t, dir), "a", "b", "c")
}

func TestHalfWrittenAndForeignFilesAreNotBlobs(t *testing.T) {
	dir := t.TempDir()
	must(t, open(t, dir, "a").Close())
	for _, name := range []string{".partial", "notes.batch", "7"} {
		must(t, os.WriteFile(filepath.Join(dir, "0", name), []byte("longer than a blob"), 0o600))
	}
	drain(t, open(t, dir, "b"), "a", "b")
}

func TestTheLatestDamagedBlobIsKeptOutsideTheQueue(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, "bad", "worse", "good")
	must(t, s.SetAside())
	must(t, s.SetAside())
	must(t, s.Close())
	if kept, err := os.ReadFile(filepath.Join(dir, "0", "damaged")); string(kept) != "worse" {
		t.Errorf("kept %q (%v), want the second blob", kept, err)
	}
	drain(t, open(t, dir), "good")
}

func TestABlobWhoseFileIsGoneDoesNotBlockTheQueue(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, "gone", "next")
	must(t, os.Remove(filepath.Join(dir, "0", "00000000000000000000.batch")))
	if blob, err := s.First(); err == nil {
		t.Errorf("read %q from a missing file", blob)
	}
	must(t, s.SetAside())
	drain(t, s, "next")
}
