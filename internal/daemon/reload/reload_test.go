package reload

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// watch follows path, and returns a check of what has been applied since the last.
func watch(t *testing.T, path string) (*Watcher, func(...string)) {
	applied := make(chan string, 100)
	w := New(slog.New(slog.DiscardHandler), func(files []File) error {
		for _, f := range files {
			if string(f.Data) == "bad" {
				return errors.New("refused")
			}
			applied <- string(f.Data)
		}
		return nil
	}, path)
	must(t, w.Load())
	go w.Run(t.Context())
	return w, func(want ...string) {
		t.Helper()
		time.Sleep(2 * time.Second)
		var got []string
		for len(applied) > 0 {
			got = append(got, <-applied)
		}
		if !slices.Equal(got, want) {
			t.Errorf("applied %q, want %q", got, want)
		}
	}
}

func TestAFileAsEditorsSaveIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "policy")
		write := func(path, text string) { must(t, os.WriteFile(path, []byte(text), 0o600)) }
		write(path, "first")
		w, want := watch(t, path)
		want("first")

		write(path, "half")
		time.Sleep(900 * time.Millisecond)
		write(path, "half and the rest")
		want("half and the rest")

		must(t, os.Remove(path))
		want()
		write(path, "bad")
		want()
		want()
		if s := w.Status(); s.Failures != 2 || s.Error != "refused" {
			t.Errorf("status = %+v", s)
		}

		write(path+".new", "renamed")
		must(t, os.Rename(path+".new", path))
		want("renamed")
		if s := w.Status(); s.Error != "" {
			t.Errorf("status = %+v", s)
		}
	})
}

func TestADirectoryIsFollowedToAnyDepth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		_, want := watch(t, dir)
		must(t, os.MkdirAll(filepath.Join(dir, "a", "b"), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, "a", "b", "rules"), []byte("deep"), 0o600))
		must(t, os.WriteFile(filepath.Join(dir, "a", ".swap"), []byte("hidden"), 0o600))
		want("deep")
	})
}

func TestAConfigMapAsFileAndAsDirectory(t *testing.T) {
	for _, name := range []string{"policy", "."} {
		synctest.Test(t, func(t *testing.T) {
			dir := t.TempDir()
			publish := func(version string) {
				must(t, os.Mkdir(filepath.Join(dir, ".."+version), 0o700))
				must(t, os.WriteFile(filepath.Join(dir, ".."+version, "policy"), []byte(version), 0o600))
				must(t, os.Symlink(".."+version, filepath.Join(dir, "..next")))
				must(t, os.Rename(filepath.Join(dir, "..next"), filepath.Join(dir, "..data")))
			}
			publish("v1")
			must(t, os.Symlink("..data/policy", filepath.Join(dir, "policy")))
			_, want := watch(t, filepath.Join(dir, name))
			want("v1")
			publish("v2")
			want("v2")
		})
	}
}
