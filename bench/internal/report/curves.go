package report

import (
	"fmt"
	"math"
)

// A curve is one contender's points, in order of x.
type curve struct {
	name   string
	points []point
}

type point struct {
	x, y float64
	// doubtful points are drawn hollow.
	doubtful bool
}

// logAxis runs between two powers of ten, which it holds as exponents.
type logAxis struct{ low, high int }

// axisFor returns the shortest axis that holds the values above zero.
func axisFor(values []float64) logAxis {
	low, high := math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if v > 0 {
			low, high = min(low, math.Floor(math.Log10(v))), max(high, math.Ceil(math.Log10(v)))
		}
	}
	if low > high {
		return logAxis{0, 1}
	}
	return logAxis{int(low), int(max(high, low+1))}
}

// place returns where a value lies, from 0 to 1. Zero lies at the low end.
func (a logAxis) place(v float64) float64 {
	return max(0, (math.Log10(v)-float64(a.low))/float64(a.high-a.low))
}

// curves draws contenders on two logarithmic axes. label formats a value of y.
func curves(title, xName string, all []curve, label func(float64) string) panel {
	const (
		left, width, top, height = 58.0, 350.0, 58.0, 220.0
		// inset keeps the first and last points' labels clear of the axis.
		inset, legendPitch, footer = 24.0, 110.0, 48.0
	)
	var xs, ys []float64
	for _, cv := range all {
		for _, p := range cv.points {
			xs, ys = append(xs, p.x), append(ys, p.y)
		}
	}
	xAxis, yAxis := axisFor(xs), axisFor(ys)
	x := func(v float64) float64 { return left + inset + (width-2*inset)*xAxis.place(v) }
	y := func(v float64) float64 { return top + height*(1-yAxis.place(v)) }
	return panel{title, top + height + footer, func(c *canvas) {
		for e := yAxis.low; e <= yAxis.high; e++ {
			c.rect(left, y(math.Pow10(e)), width, 1, faint)
			c.text(left-6, y(math.Pow10(e))+4, "end", label(math.Pow10(e)))
		}
		for e := xAxis.low; e <= xAxis.high; e++ {
			c.rect(x(math.Pow10(e)), top, 1, height, faint)
			c.text(x(math.Pow10(e)), top+height+20, "middle", number(math.Pow10(e)))
		}
		c.text(left+width/2, top+height+36, "middle", xName)
		for i, cv := range all {
			colour := theirs
			if isOurs(cv.name) {
				colour = ours
			}
			c.dot(left+float64(i)*legendPitch, 32, colour, false)
			c.text(left+float64(i)*legendPitch+9, 36, "start", cv.name)
			fmt.Fprintf(c, `<polyline fill="none" stroke="%s" stroke-width="2" points="`, colour)
			for _, p := range cv.points {
				fmt.Fprintf(c, "%.1f,%.1f ", x(p.x), y(p.y))
			}
			c.WriteString("\"/>\n")
			for _, p := range cv.points {
				c.dot(x(p.x), y(p.y), colour, p.doubtful)
				if isHighest(p, all) {
					c.text(x(p.x)-4, y(p.y)-8, "end", label(p.y))
				} else {
					c.text(x(p.x)+4, y(p.y)+15, "start", label(p.y))
				}
			}
		}
	}}
}

// isHighest reports whether no curve passes above a point, so that its label can go there.
func isHighest(p point, all []curve) bool {
	for _, cv := range all {
		for _, other := range cv.points {
			if other.x == p.x && other.y > p.y {
				return false
			}
		}
	}
	return true
}

func (c *canvas) dot(x, y float64, colour string, hollow bool) {
	fill := colour
	if hollow {
		fill = paper
	}
	fmt.Fprintf(c, `<circle cx="%.1f" cy="%.1f" r="4" fill="%s" stroke="%s" stroke-width="2"/>`+"\n", x, y, fill, colour)
}
