package usage

import (
	"strings"
	"testing"
)

func TestTotalTokens(t *testing.T) {
	const none = -1
	for text, want := range map[string]int64{
		`{"usage": {"details": {"total_tokens": 1}, "total_tokens": 7}}`:                    7,
		`{"usage":{"prompt_tokens":3,"completion_tokens":4}}`:                               7,
		`{"text":"\\\"usage\":{\"total_tokens\":1}\\","usage":{"total_tokens":7}}`:          7,
		`{"usage":{"total_tokens":7},"choices":[{"message":{"usage":{"total_tokens":1}}}]}`: 7,
		"{\"usage\":null}\n{\"usage\":{\"total_tokens\":6.5}}\n":                            7,
		`{"usage":null,"other":{"total_tokens":1}}`:                                         none,
		`{"usage":{"total_tokens":-1}}`:                                                     none,
		`{"usage":{"total_tokens":7`:                                                        none,

		"data: {\"usage\":{\"total_tokens\":1}}\n\ndata:{\"usage\":{\"total_tokens\":7}}\n\ndata: [DONE]\n\n": 7,
		"data: {\"broken\n\n: {\"\r\ndata: {\"response\":\r\ndata: {\"usage\":{\"total_tokens\":7}}}\r\n\r\n": 7,
		"data: {\"message\":{\"usage\":{\"input_tokens\":3}}}\n\ndata: {\"usage\":{\"output_tokens\":4}}\n\n": 7,
	} {
		s := NewScanner(strings.HasPrefix(text, "data:"))
		for _, c := range []byte(text) {
			_, _ = s.Write([]byte{c})
		}
		if got, ok := s.Member("total_tokens"); ok != (want != none) || ok && got != want {
			t.Errorf("%q: %d, %t; want %d", text, got, ok, want)
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	s, long := NewScanner(false), strings.Repeat("x", 1<<20)
	_, _ = s.Write([]byte(`{"` + long + `":1,"usage":{"a":"` + long + `"}}{"usage":{"n":7}}`))
	if n, _ := s.Member("n"); n != 7 || cap(s.text)+cap(s.object) > 2*maxObject {
		t.Errorf("found %d, holding %d bytes", n, cap(s.text)+cap(s.object))
	}
}
