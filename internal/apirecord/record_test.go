package main

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestTheAPIIsAsRecorded(t *testing.T) {
	const root = "../.."
	api, err := describeModule(root)
	if err == nil {
		err = check(filepath.Join(root, recordFile), api)
	}
	if err != nil {
		t.Error(err)
	}
}

const released = `package m

const Most = 32
var Default Mode
type Mode string
type Name = string
type Request struct { Tenant string; Done <-chan int; options }
type options struct{ Wait bool }
func (r Request) Valid() bool
type Gate struct{ count int }
func (g *Gate) Admit(tenant string, costs ...int) (ticket, error)
type ticket struct{ ID int }
type Store interface { Fetch(id string) error }
type Sealed interface { Kind() int; sealed() }
func Wrap[M any](handle func(message M) error) {}
`

func apiOf(source string) []string {
	files := token.NewFileSet()
	file := must(parser.ParseFile(files, "m.go", source, 0))
	return describe("example.com/m", must(new(types.Config).Check("example.com/m", files, []*ast.File{file}, nil)))
}

func TestChanges(t *testing.T) {
	for name, c := range map[string]struct {
		old, new string
		want     error
	}{
		"function removed":           {"func Wrap", "func wrap", errBroken},
		"method removed":             {"Admit", "admit", errBroken},
		"field removed":              {"Tenant string; ", "", errBroken},
		"promoted field removed":     {"; options }", "}", errBroken},
		"variable removed":           {"var Default Mode", "", errBroken},
		"variable retyped":           {"Default Mode", "Default string", errBroken},
		"field retyped":              {"Tenant string", "Tenant Mode", errBroken},
		"channel turned round":       {"<-chan int", "chan<- int", errBroken},
		"underlying type changed":    {"Mode string", "Mode int", errBroken},
		"alias made a type":          {"Name = string", "Name string", errBroken},
		"constant changed":           {"= 32", "= 16", errBroken},
		"constant typed":             {"Most =", "Most int =", errBroken},
		"parameter added":            {"Valid()", "Valid(...int)", errBroken},
		"variadic made a slice":      {"...int", "[]int", errBroken},
		"result changed":             {"(ticket, error)", "ticket", errBroken},
		"callback changed":           {"M) error", "M)", errBroken},
		"constraint narrowed":        {"M any", "M comparable", errBroken},
		"receiver made a pointer":    {"(r Request)", "(r *Request)", errBroken},
		"no longer comparable":       {"Tenant string;", "Tenant string; tags []string;", errBroken},
		"hidden type's field gone":   {"ID int", "id int", errBroken},
		"interface method added":     {"Fetch(", "Close(); Fetch(", errBroken},
		"interface method changed":   {"id string", "id int", errBroken},
		"interface sealed":           {"Fetch(", "private(); Fetch(", errBroken},
		"interface embeds another":   {"Fetch(", "error; Fetch(", errBroken},
		"function added":             {"func Wrap", "func New()\nfunc Wrap", errUnrecorded},
		"method added":               {"type ticket", "func (*Gate) Close()\ntype ticket", errUnrecorded},
		"field added":                {"Tenant string;", "Tenant string; Units int;", errUnrecorded},
		"sealed interface grows":     {"Kind()", "Size(); Kind()", errUnrecorded},
		"parameter renamed":          {"tenant string", "id string", nil},
		"type parameter renamed":     {"[M any](handle func(message M)", "[T any](f func(T)", nil},
		"private field added":        {"count int", "count int; keys []string", nil},
		"private declaration added":  {"func Wrap", "func helper()\nfunc Wrap", nil},
		"private embedding unfolded": {"options }", "Wait bool }", nil},
	} {
		t.Run(name, func(t *testing.T) {
			if !strings.Contains(released, c.old) {
				t.Fatalf("the source has no %q", c.old)
			}
			path, before := filepath.Join(t.TempDir(), "api.txt"), apiOf(released)
			must(0, update(path, before))
			after := apiOf(strings.Replace(released, c.old, c.new, 1))
			if err := check(path, after); !errors.Is(err, c.want) {
				t.Errorf("check: got %v, want %v", err, c.want)
			}

			// An update settles an addition, and cannot hide a break.
			broken, want := errors.Is(c.want, errBroken), after
			if broken {
				want = before
			}
			if err := update(path, after); (err != nil) != broken || !slices.Equal(must(read(path)), want) {
				t.Errorf("update: %v, and the record is %q", err, must(read(path)))
			}
		})
	}
}

func TestWhatAModuleExposes(t *testing.T) {
	dir := t.TempDir()
	must(0, os.CopyFS(dir, fstest.MapFS{
		"go.mod":          {Data: []byte("module example.com/m\ngo 1.26")},
		"m.go":            {Data: []byte(`package m; import "example.com/m/internal/x"; func New() *x.Leaked { return nil }`)},
		"sub/sub.go":      {Data: []byte(`package sub; import "net/url"; var Home url.URL`)},
		"internal/x/x.go": {Data: []byte(`package x; type Leaked struct{}; func (*Leaked) Close() {}`)},
		"cmd/main.go":     {Data: []byte(`package main; func Run() {}; func main() {}`)},
		"tests/t_test.go": {Data: []byte(`package tests; func Help() {}`)},
	}))
	want := []string{
		"pkg m, func New() *internal/x.Leaked",
		"pkg sub, var Home net/url.URL",
	}
	if got := must(describeModule(dir)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
