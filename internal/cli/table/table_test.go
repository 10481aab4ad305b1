package table

import (
	"strings"
	"testing"
	"time"
)

func TestCellsCannotSteerATerminal(t *testing.T) {
	var table Table
	table.Row("a\x1b[2J\tb\n", "é\u202e", time.Time{})
	var out strings.Builder
	if err := table.Write(&out); err != nil || out.String() != `a\x1b[2J\tb\n  é\u202e  -`+"\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
