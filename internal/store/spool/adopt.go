package spool

import (
	"path/filepath"

	"github.com/gofrs/flock"
)

// adopt queues the blobs that a process left in dir. A directory that is missing,
// in use or unreadable is left alone.
//
// The files stay where they are, under the directory's lock. Were they moved, a
// crash could split them between two processes, which would lose their order.
func (s *Spool) adopt(dir string) {
	other := &Spool{dir: dir, lock: flock.New(filepath.Join(dir, lockName))}
	if locked, _ := other.lock.TryLock(); !locked || other.load() != nil || other.Len() == 0 {
		_ = other.Close() // nothing was written
		return
	}
	if s.adopted == nil {
		s.adopted = map[string]*flock.Flock{}
	}
	s.adopted[dir] = other.lock
	s.blobs, s.size = append(s.blobs, other.blobs...), s.size+other.size
}

// releaseIfDrained frees an adopted directory once its last blob has left the queue.
func (s *Spool) releaseIfDrained(dir string) {
	if lock := s.adopted[dir]; lock != nil && (len(s.blobs) == 0 || s.blobs[0].dir != dir) {
		_ = lock.Close() // at worst, the lock ends with the process
		delete(s.adopted, dir)
	}
}
