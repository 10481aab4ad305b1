// Package reload applies files again when their content changes.
//
// It polls content, where notifications would follow inodes. So renames, swapped
// symbolic links, network mounts and preserved times all look the same, and what
// is applied is the very bytes that were seen to hold still.
package reload

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	pollEvery = 500 * time.Millisecond
	// settle is how long content must stay the same. The first half of a YAML file
	// is often valid by itself.
	settle = time.Second
)

// Status is how the loads have gone.
type Status struct {
	// LoadedAt is when what is in force was applied.
	LoadedAt time.Time `json:"loaded_at"`
	// Error says why the present content is not in force.
	Error    string `json:"error,omitempty"`
	Failures int64  `json:"failures"`
}

// Watcher follows some files or directories. It is safe for concurrent use.
type Watcher struct {
	paths  []string
	apply  func([]File) error
	logger *slog.Logger

	mu     sync.Mutex
	tried  fingerprint
	status Status
}

// New returns a watcher that passes the content of paths to apply, one call at a
// time. If apply fails, it must leave things as they were.
func New(logger *slog.Logger, apply func([]File) error, paths ...string) *Watcher {
	return &Watcher{paths: paths, apply: apply, logger: logger}
}

// Load applies the present content, changed or not.
func (w *Watcher) Load() error { return w.try(w.look()) }

// Reload is [Watcher.Load] with the outcome in the log.
func (w *Watcher) Reload() { w.report(w.Load()) }

// Status returns how the loads have gone.
func (w *Watcher) Status() Status {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.status
}

// Run applies each change once it has settled, until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	var last fingerprint
	var since time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollEvery):
		}
		switch seen := w.look(); {
		case seen.sum != last:
			last, since = seen.sum, time.Now()
		case time.Since(since) >= settle && !w.hasTried(seen.sum):
			w.report(w.try(seen))
		}
	}
}

type fingerprint [sha256.Size]byte

// content is what was read, or why nothing was.
type content struct {
	files []File
	err   error
	sum   fingerprint
}

func (w *Watcher) look() content {
	files, err := read(w.paths)
	hash := sha256.New()
	fmt.Fprintln(hash, err)
	for _, f := range files {
		fmt.Fprintln(hash, f.Path, len(f.Data))
		hash.Write(f.Data)
	}
	return content{files, err, fingerprint(hash.Sum(nil))}
}

func (w *Watcher) hasTried(sum fingerprint) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.tried == sum
}

func (w *Watcher) try(c content) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tried = c.sum
	err := c.err
	if err == nil {
		err = w.apply(c.files)
	}
	if err != nil {
		w.status.Error = err.Error()
		w.status.Failures++
		return err
	}
	w.status.LoadedAt, w.status.Error = time.Now().UTC(), ""
	return nil
}

func (w *Watcher) report(err error) {
	if err != nil {
		w.logger.Error("reload failed; what was loaded before stays in force", "paths", w.paths, "error", err)
		return
	}
	w.logger.Info("reloaded", "paths", w.paths)
}
