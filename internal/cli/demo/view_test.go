package demo

import (
	"fmt"
	"strings"
	"testing"
)

func TestLiveViewErasesExactlyItsLastFrame(t *testing.T) {
	var out strings.Builder
	v := &liveView{out: &out}
	widest := sample{second: 3600, counts: totals{{admitted: 20}, {admitted: 1000}}, degraded: nodeCount}
	v.show(widest)
	frame := out.String()
	v.show(widest)
	if want := frame + fmt.Sprintf(eraseLines, strings.Count(frame, "\n")) + frame; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}

	text := frame
	for mode := range outageStories {
		for _, p := range script(MinDuration, mode) {
			text += p.story + "\n"
		}
	}
	for line := range strings.Lines(text) {
		if len(line) > Width {
			t.Errorf("this line would wrap: %q", line)
		}
	}
}

func TestTheNoisyTenantSendsFiftyTimesAsMuch(t *testing.T) {
	if modest, noisy := tenants[0].rate(), tenants[1].rate(); noisy != 50*modest || modest >= limit {
		t.Errorf("rates are %d and %d, against a limit of %d", modest, noisy, limit)
	}
}
