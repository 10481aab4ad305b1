package yamldoc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// maxProblems is about a screenful. Further problems are only counted.
const maxProblems = 20

// problem is a mistake and its place. Line and path are zero where unknown.
type problem struct {
	line  int
	path  string
	cause error
}

// report collects the problems of one document.
type report struct {
	file     string
	problems []problem
	omitted  int
}

func (r *report) add(p problem) {
	if len(r.problems) == maxProblems {
		r.omitted++
		return
	}
	r.problems = append(r.problems, p)
}

func (r *report) err() error {
	slices.SortStableFunc(r.problems, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, p := range r.problems {
		errs = append(errs, fmt.Errorf("%s%w", r.place(p), p.cause))
	}
	if r.omitted > 0 {
		errs = append(errs, fmt.Errorf("and %d more", r.omitted))
	}
	return errors.Join(errs...)
}

// place has the form "file:line: path: ", which editors can jump to.
func (r *report) place(p problem) string {
	var place string
	switch {
	case r.file != "" && p.line > 0:
		place = fmt.Sprintf("%s:%d: ", r.file, p.line)
	case r.file != "":
		place = r.file + ": "
	case p.line > 0:
		place = fmt.Sprintf("line %d: ", p.line)
	}
	if p.path != "" {
		place += p.path + ": "
	}
	return place
}
