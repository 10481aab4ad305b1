// Package usage finds the "usage" object of an OpenAI-style response as it goes
// by, in a few kilobytes of memory however long the response is.
package usage

import (
	"encoding/json"
	"math"
	"strconv"
)

const (
	// maxObject is many times the size of a usage object with all its details.
	maxObject = 8 << 10
	// maxKey is longer than any key that is looked for.
	maxKey = 16
	// maxMembers bounds what is kept over all the events of a stream.
	maxMembers = 64

	dataField = "data:"
)

// Scanner reads JSON documents, or server-sent events that carry them. It takes
// "usage" at the top of a document, or under "response" or "message" there, and
// so never from generated text. Of several values for a member, the last counts.
type Scanner struct {
	events  bool
	column  int  // bytes of the line so far, up to the length of dataField
	ignored bool // the line is not data
	afterCR bool

	document
	members map[string]int64
}

// document is the place in one JSON text.
type document struct {
	depth             int
	inString, escaped bool
	text              []byte    // the start of the last string
	keys              [2]string // the current key at depths 1 and 2
	object            []byte    // the usage so far
	objectDepth       int       // zero outside it
}

// NewScanner returns a scanner for server-sent events, or else for plain JSON.
func NewScanner(events bool) *Scanner { return &Scanner{events: events, members: map[string]int64{}} }

// Write scans the next part of the response. It never fails.
func (s *Scanner) Write(p []byte) (int, error) {
	for _, c := range p {
		if !s.events || s.isData(c) {
			s.scan(c)
		}
	}
	return len(p), nil
}

// isData follows the framing of events, and reports whether c is payload.
func (s *Scanner) isData(c byte) bool {
	afterCR := s.afterCR
	s.afterCR = c == '\r'
	switch {
	case c == '\n' && afterCR:
	case c == '\n' || c == '\r':
		if s.column == 0 {
			s.document = document{text: s.text[:0]} // a broken event must not spoil the next
		}
		s.column, s.ignored = 0, false
	case s.column < len(dataField):
		s.ignored = s.ignored || c != dataField[s.column]
		s.column++
	default:
		return !s.ignored
	}
	return false
}

func (s *Scanner) scan(c byte) {
	if s.objectDepth > 0 && len(s.object) < maxObject {
		s.object = append(s.object, c)
	}
	if s.inString {
		s.inString = s.escaped || c != '"'
		s.escaped = !s.escaped && c == '\\'
		if s.inString && len(s.text) < maxKey {
			s.text = append(s.text, c)
		}
		return
	}
	switch c {
	case '"':
		s.inString, s.text = true, s.text[:0]
	case ':':
		switch s.depth {
		case 1:
			s.keys = [2]string{string(s.text)}
		case 2:
			s.keys[1] = string(s.text)
		}
	case '{', '[':
		if c == '{' && s.objectDepth == 0 && s.atUsage() {
			s.object, s.objectDepth = append(s.object[:0], c), s.depth+1
		}
		s.depth++
	case '}', ']':
		if s.objectDepth > 0 && s.depth == s.objectDepth {
			s.keep()
			s.objectDepth = 0
		}
		s.depth = max(0, s.depth-1)
	}
}

func (s *Scanner) atUsage() bool {
	return s.depth == 1 && s.keys[0] == "usage" ||
		s.depth == 2 && s.keys[1] == "usage" && (s.keys[0] == "response" || s.keys[0] == "message")
}

func (s *Scanner) keep() {
	var members map[string]json.RawMessage
	if json.Unmarshal(s.object, &members) != nil {
		return
	}
	for name, value := range members {
		_, known := s.members[name]
		if n, ok := ParseCount(string(value)); ok && (known || len(s.members) < maxMembers) {
			s.members[name] = n
		}
	}
}

// Member returns a member of the usage. A missing total_tokens is the sum of the
// tokens in and out, under either of their names.
func (s *Scanner) Member(name string) (int64, bool) {
	if n, ok := s.members[name]; ok || name != "total_tokens" {
		return n, ok
	}
	for _, pair := range [...][2]string{{"prompt_tokens", "completion_tokens"}, {"input_tokens", "output_tokens"}} {
		in, hasIn := s.members[pair[0]]
		out, hasOut := s.members[pair[1]]
		if hasIn || hasOut {
			return in + out, true
		}
	}
	return 0, false
}

// maxCount is exact as a float64, and far above the largest cost.
const maxCount = 1e15

// ParseCount reads a number that is not negative, rounding up.
func ParseCount(text string) (int64, bool) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(f) || math.IsInf(f, 0) || f < 0 {
		return 0, false
	}
	return int64(math.Ceil(min(f, maxCount))), true
}
