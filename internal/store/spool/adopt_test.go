package spool_test

import (
	"os"
	"path/filepath"
	"testing"
)

func TestRunningProcessesDoNotSeeEachOthersBlobs(t *testing.T) {
	dir := t.TempDir()
	first, second := open(t, dir, "first"), open(t, dir, "second")
	must(t, first.Close())
	drain(t, open(t, dir), "first")
	drain(t, second, "second")
}

// leaveTwoSpools returns a directory in which two processes have left blobs.
func leaveTwoSpools(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	first, second := open(t, dir, "a"), open(t, dir, "b", "c")
	must(t, first.Close())
	must(t, second.Close())
	return dir
}

func TestOneProcessAdoptsWhatSeveralLeft(t *testing.T) {
	dir := leaveTwoSpools(t)
	heir := open(t, dir, "new")
	drain(t, open(t, dir)) // a later process finds nothing
	drain(t, heir, "a", "b", "c", "new")
}

func TestAdoptedBlobsPassOnWhenTheirHeirCloses(t *testing.T) {
	dir := leaveTwoSpools(t)
	heir := open(t, dir)
	if heir.Len() != 3 {
		t.Fatalf("the heir has %d blobs, want all 3", heir.Len())
	}
	must(t, heir.Pop())
	must(t, heir.Pop())
	drain(t, open(t, dir)) // the last blob is still the heir's
	must(t, heir.Close())
	drain(t, open(t, dir), "c")
}

func TestADrainedDirectoryIsFreeForTheNextProcess(t *testing.T) {
	dir := leaveTwoSpools(t)
	drain(t, open(t, dir), "a", "b", "c")
	open(t, dir)
	if _, err := os.Stat(filepath.Join(dir, "2")); err == nil {
		t.Error("the next process had to make a third directory")
	}
}
