package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	// noBreakSpace matches where text pasted from a web page looks like
	// indentation, or like the space after a key, and is read as part of a name.
	noBreakSpace = regexp.MustCompile(`(?m)^[ -]*([\w.-]+:)?\x{A0}`)
	tabIndent    = regexp.MustCompile(`^ *\t`)

	libraryPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
)

// parseYAML returns the root of the document in text, or nil if it is empty.
func parseYAML(text []byte) (*yaml.Node, *problem) {
	if at := noBreakSpace.FindIndex(text); at != nil {
		return nil, &problem{line: lineAt(text, at[0]), cause: errors.New("a no-break space (U+00A0) stands where a space belongs")}
	}
	roots, err := decodeAll(text)
	switch {
	case err != nil && jsonStart.Match(text):
		return nil, jsonProblem(text)
	case err != nil:
		return nil, yamlProblem(text, err)
	case len(roots) == 0:
		return nil, nil
	case len(roots) > 1:
		return nil, &problem{line: roots[1].Line, cause: errors.New("a second document starts here; only one is allowed")}
	}
	return roots[0], nil
}

// decodeAll returns the roots of the documents that are not empty.
func decodeAll(text []byte) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return roots, nil
		case err != nil:
			return nil, err
		}
		roots = append(roots, slices.DeleteFunc(doc.Content, isNull)...)
	}
}

// yamlProblem locates a syntax error. The library names the line on which the
// enclosing block began, or none, so this searches for the shortest run of lines
// that fails in the same way.
func yamlProblem(text []byte, err error) *problem {
	lines := bytes.SplitAfter(text, newline)
	last := sort.Search(len(lines)-1, func(i int) bool {
		_, again := decodeAll(bytes.Join(lines[:i+1], nil))
		return again != nil && again.Error() == err.Error()
	})
	cause := libraryPrefix.ReplaceAllString(err.Error(), "")
	switch {
	case strings.HasPrefix(cause, "unknown anchor"):
		// The library quotes the name, which may be a secret that starts with *.
		cause = "an alias names no anchor; put quotes around text that starts with *"
	case tabIndent.Match(lines[last]):
		cause = "the line is indented with a tab; use spaces"
	case bytes.HasPrefix(lines[last], []byte("```")):
		cause = "the line is a Markdown fence; remove it"
	}
	return &problem{line: last + 1, cause: errors.New("invalid YAML: " + cause)}
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], newline) }
