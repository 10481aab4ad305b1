package auth

import (
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// memoryFile is the name of a [Memory] in its directory.
const memoryFile = "guarded-tenants.json"

// Memory is where a node keeps which tenants have stored tokens, for a start
// while the database is down. The zero Memory keeps nothing.
type Memory struct {
	Dir string
	// Database says where the tokens are stored, and holds no secret. What was kept
	// of another database is not used.
	Database string
}

// memoryContent is a stored format.
type memoryContent struct {
	Database string   `json:"database"`
	Tenants  []string `json:"tenants"`
}

// recollection is what a node found in its [Memory] at the start.
type recollection struct {
	guarded map[string]bool // nil if nothing is known
	// damaged is set if there is a file, so tenants may have tokens, but it cannot be read.
	damaged bool
}

func (m Memory) recall(logger *slog.Logger) recollection {
	if m.Dir == "" {
		return recollection{}
	}
	var content memoryContent
	path := filepath.Join(m.Dir, memoryFile)
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &content)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && content.Database != m.Database:
		return recollection{}
	case err != nil:
		logger.Warn("cannot read which tenants have tokens; calls without one need the database", "path", path, "error", err)
		return recollection{damaged: true}
	}
	guarded := make(map[string]bool, len(content.Tenants))
	for _, tenant := range content.Tenants {
		guarded[tenant] = true
	}
	return recollection{guarded: guarded}
}

// keep replaces the file in one step, so a crash leaves the old one or the new.
func (m Memory) keep(guarded map[string]bool) error {
	if m.Dir == "" {
		return nil
	}
	if err := os.MkdirAll(m.Dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(m.Dir, memoryFile+".*")
	if err != nil {
		return err
	}
	err = json.NewEncoder(f).Encode(memoryContent{m.Database, slices.Sorted(maps.Keys(guarded))})
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), filepath.Join(m.Dir, memoryFile))
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}

// remember writes the current snapshot to the memory, unless it is there already.
// The caller holds refreshLock.
func (s *storedTokens) remember() {
	known := s.known.Load()
	if known == nil || known == s.kept {
		return
	}
	var err error
	if s.kept == nil || !maps.Equal(known.guarded, s.kept.guarded) {
		err = s.memory.keep(known.guarded)
	}
	if err == nil {
		s.kept = known
	} else if !s.keepFailing {
		s.logger.Warn("cannot keep which tenants have tokens; a start without the database would not know", "error", err)
	}
	s.keepFailing = err != nil
}
