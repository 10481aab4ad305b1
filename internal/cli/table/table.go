// Package table prints aligned columns of text that others wrote.
package table

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

const columnGap = 2

// Table collects rows. The zero Table is empty.
type Table struct{ rows []string }

// Row adds a row. Empty cells and zero times show as a dash.
func (t *Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		text := fmt.Sprint(cell)
		if at, ok := cell.(time.Time); ok {
			if text = at.UTC().Format(time.RFC3339); at.IsZero() {
				text = ""
			}
		}
		if texts[i] = Harmless(text); text == "" {
			texts[i] = "-"
		}
	}
	t.rows = append(t.rows, strings.Join(texts, "\t"))
}

// Write prints the table.
func (t *Table) Write(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, columnGap, ' ', 0)
	for _, row := range t.rows {
		fmt.Fprintln(out, row)
	}
	return out.Flush()
}

// Harmless escapes whatever could move a terminal's cursor, or reorder its text.
func Harmless(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}
