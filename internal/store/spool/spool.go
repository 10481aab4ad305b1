// Package spool is a queue of blobs that survives its process.
//
// Each blob is a file, written under another name, synced and renamed, so a crash
// leaves it whole or absent. A blob that the disk refuses stays in memory, in its
// place in the queue, until the disk takes it.
package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/gofrs/flock"
)

const (
	suffix, partialSuffix, damagedName, lockName = ".batch", ".partial", "damaged", "lock"

	// block is the least that a file takes of a disk.
	block = 4096

	// maxSharers bounds the processes that use one directory at a time.
	maxSharers = 64
)

// Spool is the queue. It is not safe for concurrent use.
type Spool struct {
	dir  string // empty in memory only
	lock *flock.Flock
	// adopted holds the locks of the other directories that blobs are in.
	adopted map[string]*flock.Flock
	blobs   []blob
	next    uint64
	size    int64
}

type blob struct {
	dir     string
	number  uint64
	size    int64
	unsaved []byte
}

// Open returns the spool in dir, with what an earlier process left there. Processes
// that share dir each take the first numbered subdirectory that is free, and
// with it the blobs of any other that is.
//
// The spool is usable even with an error, and then keeps to memory, as it does if
// dir is empty.
func Open(dir string) (*Spool, error) {
	if dir == "" {
		return &Spool{}, nil
	}
	for i := range maxSharers {
		s := &Spool{dir: filepath.Join(dir, strconv.Itoa(i))}
		if err := os.MkdirAll(s.dir, 0o700); err != nil {
			return &Spool{}, err
		}
		s.lock = flock.New(filepath.Join(s.dir, lockName))
		if locked, err := s.lock.TryLock(); err != nil {
			return &Spool{}, err
		} else if !locked {
			continue
		}
		if err := s.load(); err != nil {
			return &Spool{}, errors.Join(err, s.Close())
		}
		for sibling := i + 1; sibling < maxSharers; sibling++ {
			s.adopt(filepath.Join(dir, strconv.Itoa(sibling)))
		}
		return s, nil
	}
	return &Spool{}, fmt.Errorf("%d processes already spool to %s", maxSharers, dir)
}

func (s *Spool) load() error {
	entries, err := os.ReadDir(s.dir) // by name, which is by number
	if err != nil {
		return err
	}
	for _, entry := range entries {
		digits, isBlob := strings.CutSuffix(entry.Name(), suffix)
		number, err := strconv.ParseUint(digits, 10, 64)
		if !isBlob || err != nil {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		b := blob{dir: s.dir, number: number, size: Footprint(info.Size())}
		s.blobs, s.size, s.next = append(s.blobs, b), s.size+b.size, number+1
	}
	return nil
}

// Footprint returns what a blob of so many bytes adds to [Spool.Size].
func Footprint(bytes int64) int64 { return (bytes/block + 1) * block }

// Len returns the number of blobs.
func (s *Spool) Len() int { return len(s.blobs) }

// Size returns the bytes that the blobs take, on disk or in memory.
func (s *Spool) Size() int64 { return s.size }

// Durable reports whether every blob is on disk.
func (s *Spool) Durable() bool {
	return !slices.ContainsFunc(s.blobs, func(b blob) bool { return b.unsaved != nil })
}

// Push adds a blob at the end. It is in memory until [Spool.Save].
func (s *Spool) Push(data []byte) {
	s.blobs, s.next = append(s.blobs, blob{dir: s.dir, number: s.next}), s.next+1
	s.ReplaceLast(data)
}

// ReplaceLast replaces the last blob. A crash leaves the old one or the new.
func (s *Spool) ReplaceLast(data []byte) {
	b, size := &s.blobs[len(s.blobs)-1], Footprint(int64(len(data)))
	s.size += size - b.size
	b.size, b.unsaved = size, data
}

// Save writes the blobs that are in memory, oldest first, until one fails.
func (s *Spool) Save() error {
	for i := range s.blobs {
		if b := &s.blobs[i]; b.unsaved != nil && s.dir != "" {
			if err := s.write(b.path(), b.unsaved); err != nil {
				return err
			}
			b.unsaved = nil
		}
	}
	return nil
}

func (s *Spool) write(path string, data []byte) error {
	partial := filepath.Join(s.dir, partialSuffix)
	f, err := os.OpenFile(partial, os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(partial))
	}
	if err := os.Rename(partial, path); err != nil {
		return err
	}
	if dir, err := os.Open(s.dir); err == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // not every system can sync a directory
	}
	return nil
}

// First returns the oldest blob. There must be one.
func (s *Spool) First() ([]byte, error) {
	if b := s.blobs[0]; b.unsaved != nil {
		return b.unsaved, nil
	}
	return os.ReadFile(s.blobs[0].path())
}

// Pop removes the oldest blob. After an error it may be back in the next process.
func (s *Spool) Pop() error { return s.shift(os.Remove) }

// SetAside is Pop for a blob that is damaged. The latest such file is kept.
func (s *Spool) SetAside() error {
	return s.shift(func(path string) error { return os.Rename(path, filepath.Join(s.dir, damagedName)) })
}

func (s *Spool) shift(dispose func(path string) error) error {
	b := s.blobs[0]
	s.blobs[0] = blob{}
	s.blobs, s.size = s.blobs[1:], s.size-b.size
	if s.dir == "" {
		return nil
	}
	defer s.releaseIfDrained(b.dir)
	if err := dispose(b.path()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (b blob) path() string {
	return filepath.Join(b.dir, fmt.Sprintf("%020d%s", b.number, suffix))
}

// Close lets another process have the directories.
func (s *Spool) Close() error {
	if s.lock == nil {
		return nil
	}
	err := s.lock.Close()
	for _, lock := range s.adopted {
		err = errors.Join(err, lock.Close())
	}
	return err
}
