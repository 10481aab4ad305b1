package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
)

var (
	errBroken     = errors.New("these were released, and are gone or changed; restore them, and add a new name instead")
	errUnrecorded = errors.New("these are exported, and not recorded; if they are to be kept for good, run make api")
)

// check returns an error unless the record at path has exactly the lines of api.
func check(path string, api []string) error {
	recorded, err := read(path)
	if err != nil {
		return err
	}
	return errors.Join(lacking(api, recorded, errBroken), lacking(recorded, api, errUnrecorded))
}

// update makes api the record at path, unless that would drop a line.
func update(path string, api []string) error {
	recorded, err := read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := lacking(api, recorded, errBroken); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(strings.Join(api, "\n")+"\n"), 0o644)
}

// read takes either kind of line end, since git may convert them.
func read(path string) ([]string, error) {
	data, err := os.ReadFile(path)
	return strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' }), err
}

// lacking returns an error that lists the lines of want that are not in have.
func lacking(have, want []string, cause error) error {
	missing := slices.DeleteFunc(slices.Clone(want), func(line string) bool { return slices.Contains(have, line) })
	if len(missing) == 0 {
		return nil
	}
	return fmt.Errorf("%w:\n\t%s", cause, strings.Join(missing, "\n\t"))
}
