package yamldoc_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// read takes a document of the form {name: {city: text, zip: text}} and returns
// its text by path.
func read(text string) (map[string]string, error) {
	root := yamldoc.Parse("f", []byte(text))
	got := make(map[string]string)
	for _, e := range root.Entries(100, func(string) error { return nil }) {
		for key, v := range e.Fields("city", "zip") {
			got[e.Key+"."+key] = yamldoc.Scalar(v, func(s string) (string, error) { return s, nil })
		}
	}
	return got, root.Err()
}

const clean = "007:\n  city: Genève/😀\n  zip: 0120\n"

func cleanIn(t *testing.T, e encoding.Encoding) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestFormsOfOneDocument(t *testing.T) {
	want := map[string]string{"007.city": "Genève/😀", "007.zip": "0120"}
	for name, text := range map[string]string{
		"clean":            clean,
		"byte-order mark":  "\uFEFF" + clean,
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"document markers": "---\n" + clean + "---\n",
		"UTF-16LE":         cleanIn(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         cleanIn(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"unmarked UTF-16":  cleanIn(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32LE":         cleanIn(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"UTF-32BE":         cleanIn(t, utf32.UTF32(utf32.BigEndian, utf32.UseBOM)),
		"JSON":             "{\n\t\"007\": {\n\t\t\"city\": \"Gen\\u00e8ve\\/\\ud83d\\ude00\",\n\t\t\"zip\": \"0120\"\n\t}\n}",
	} {
		if got, err := read(text); err != nil || !maps.Equal(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestMergePrefersOwnKeysThenEarlierSources(t *testing.T) {
	got, err := read("a: &a {city: A}\nb: &b {city: B, zip: 2}\nc: {<<: [*a, *b]}\nd: {zip: 4, <<: *b}\ne: *a\n")
	want := map[string]string{
		"a.city": "A", "b.city": "B", "b.zip": "2", "c.city": "A", "c.zip": "2", "d.city": "B", "d.zip": "4", "e.city": "A",
	}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestProblems(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x]\n"
	for i := range 20 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%[2]d, *a%[2]d, *a%[2]d, *a%[2]d]\n", i+1, i)
	}
	for _, tc := range []struct{ text, want string }{
		{"", "f: the document is empty"},
		{"# to do\n", "f: the document is empty"},
		{"null", "f: the document is empty"},
		{"a: {}\n---\nb: {}\n", "f:3: a second document"},
		{"a:\n  zip: 1\n  zip: 2\n", `f:3: a: key "zip" is already set on line 2`},
		{"{\"a\": {},\n\"a\": {}}", `f:2: key "a" is already set on line 1`},
		{"a:\n  City: x\n", `f:2: a: key "City" is unknown; the nearest valid key is "city"`},
		{"a b:\n  zip: [1]\n", `f:2: "a b".zip: expected a single value, found a list`},
		{"a:\n  zip:\n", "f:2: a.zip: has no value"},
		{"a: {zip: 1,000,000}", "f:1: a: a comma splits a number"},
		{"[a]: {}", "f:1: a key must be a single value"},
		{"a: {<<: 1}", "expected keys with values"},
		{"a:\n  city: Gen\xe8ve\n", "f:2: the text is not UTF-8"},
		{"\xFF\xFEa\x00:\x00 ", "f:1: the text is damaged or cut short"},
		{"a: {}\n\x00\x00\x00", "f:2: control character U+0000"},
		{"a:\n\tzip: 1\n", "f:2: invalid YAML: the line is indented with a tab"},
		{"a:\n  zip:\u00a01\n", "f:2: a no-break space"},
		{"```yaml\na: {}\n```\n", "f:1: invalid YAML: the line is a Markdown fence"},
		{"a:\n  zip: 1\nb:\n    zip: 2\n  city: x\nc: {}\n", "f:5: invalid YAML: did not find expected key"},
		{"a: {}\nb: *nowhere\n", "f:2: invalid YAML: an alias names no anchor"},
		{"a: !include b", "f:1: tags are not supported"},
		{"{\n\"a\": {\n\"zip\": 1", "f:3: invalid JSON: unexpected end"},
		{"{\n// a\n\"a\": {}}", "f:2: invalid JSON: comments are not allowed"},
		{"a: &a {<<: *a}", "an alias refers to itself"},
		{strings.Repeat("[", 150) + strings.Repeat("]", 150), "nested more than 100 deep"},
		{bomb, "aliases expand to more than 64 MiB"},
		{strings.Repeat(" ", yamldoc.MaxBytes) + "{}", "f: the document is larger than 4 MiB"},
	} {
		if _, err := read(tc.text); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%.60q: got %v, want %q", tc.text, err, tc.want)
		}
	}
}

func TestProblemsPastAScreenfulAreCounted(t *testing.T) {
	var text strings.Builder
	for i := range 25 {
		fmt.Fprintf(&text, "k%d: 1\n", i)
	}
	_, err := read(text.String())
	if lines := strings.Split(fmt.Sprint(err), "\n"); len(lines) != 21 || lines[20] != "and 5 more" {
		t.Errorf("got %v", err)
	}
}
