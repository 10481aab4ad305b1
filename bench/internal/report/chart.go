package report

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// A chart brings its own background, since an image cannot know the theme of
// the page around it.
const (
	paper, ink, faint = "#f6f8fa", "#1f2328", "#d0d7de"
	ours, theirs      = "#0969da", "#8c959f"
	shade             = "#ffe2cc"

	panelWidth, panelHeight = 440.0, 185.0
	columns                 = 2
	margin, heading         = 16.0, 44.0
)

// A panel draws itself under its title, with the origin at its top left.
type panel struct {
	title  string
	height float64
	draw   func(*canvas)
}

type canvas struct{ strings.Builder }

func (c *canvas) text(x, y float64, anchor, s string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(s))
}

func (c *canvas) rect(x, y, w, h float64, fill string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, w, h, fill)
}

func (c *canvas) dashes(x1, y1, x2, y2 float64) {
	fmt.Fprintf(c, `<path d="M%.1f %.1fL%.1f %.1f" stroke="%s" stroke-dasharray="3 3"/>`+"\n", x1, y1, x2, y2, ink)
}

// drawChart lays out panels, which must be equally high.
func drawChart(title string, panels []panel) string {
	var c canvas
	rowHeight := panels[0].height
	rows := (len(panels) + columns - 1) / columns
	w, h := 2*margin+columns*panelWidth, heading+float64(rows)*rowHeight
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]g" height="%[2]g" viewBox="0 0 %[1]g %[2]g" role="img" font-family="sans-serif" font-size="12" fill="%[3]s">
<title>%[4]s</title>
<rect x="0.5" y="0.5" width="%[5]g" height="%[6]g" rx="8" fill="%[7]s" stroke="%[8]s"/>
<text x="%[9]g" y="28" font-size="15" font-weight="bold">%[4]s</text>
`, w, h, ink, html.EscapeString(title), w-1, h-1, paper, faint, margin)
	for i, p := range panels {
		fmt.Fprintf(&c, `<g transform="translate(%g %g)"><text y="16" font-weight="bold">%s</text>`+"\n",
			margin+float64(i%columns)*panelWidth, heading+float64(i/columns)*rowHeight, html.EscapeString(p.title))
		p.draw(&c)
		c.WriteString("</g>\n")
	}
	c.WriteString("</svg>\n")
	return c.String()
}

type bar struct {
	name, label string
	// length is from 0 to 1.
	length float64
}

// bars draws up to seven bars, and a dashed line at mark unless that is zero.
func bars(title string, all []bar, mark float64) panel {
	const left, width, top, pitch = 180.0, 195.0, 28.0, 21.0
	return panel{title, panelHeight, func(c *canvas) {
		for i, b := range all {
			y, fill := top+float64(i)*pitch, theirs
			if isOurs(b.name) {
				fill = ours
			}
			c.text(left-8, y+12, "end", b.name)
			c.rect(left, y, width*min(max(b.length, 0.005), 1), pitch-6, fill)
			c.text(left+width*min(max(b.length, mark), 1)+5, y+12, "start", b.label)
		}
		if mark > 0 {
			c.dashes(left+width*mark, top-3, left+width*mark, top+float64(len(all))*pitch-3)
		}
	}}
}

// series is evenly spaced values on an axis from zero to top.
type series struct {
	values    []float64
	top, mark float64
	// shadeFrom and shadeTo are parts of the whole span, and end names its end.
	shadeFrom, shadeTo float64
	end, colour        string
}

func (s series) panel(title string) panel {
	const left, width, top, height = 62.0, 350.0, 32.0, 125.0
	y := func(v float64) float64 { return top + height*(1-v/math.Max(s.top, 1)) }
	return panel{title, panelHeight, func(c *canvas) {
		c.rect(left+width*s.shadeFrom, top, width*(s.shadeTo-s.shadeFrom), height, shade)
		for _, v := range []float64{0, s.top} {
			c.rect(left, y(v), width, 1, faint)
			c.text(left-6, y(v)+4, "end", number(v))
		}
		if s.mark > 0 {
			c.dashes(left, y(s.mark), left+width, y(s.mark))
			c.text(left-6, y(s.mark)+4, "end", number(s.mark))
		}
		c.text(left, top+height+16, "start", "0")
		c.text(left+width, top+height+16, "end", s.end)
		fmt.Fprintf(c, `<polyline fill="none" stroke="%s" stroke-width="2" points="`, s.colour)
		for i, v := range s.values {
			fmt.Fprintf(c, "%.1f,%.1f ", left+width*(float64(i)+0.5)/float64(len(s.values)), y(v))
		}
		c.WriteString("\"/>\n")
	}}
}
