package accounting_test

import (
	"math"
	"testing"

	"github.com/fairlease/fairlease/accounting"
)

var distinctCounts = accounting.Counts{
	AdmittedCalls: 1, AdmittedUnits: 2, ShedCalls: 3, ShedUnits: 4, ShadowShedCalls: 5, ShadowShedUnits: 6,
}

func TestCountsAddFieldByField(t *testing.T) {
	got := distinctCounts
	got.Add(distinctCounts)
	want := accounting.Counts{AdmittedCalls: 2, AdmittedUnits: 4, ShedCalls: 6, ShedUnits: 8, ShadowShedCalls: 10, ShadowShedUnits: 12}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestCountsStopAtTheLargestNumber(t *testing.T) {
	const most = math.MaxInt64
	full := accounting.Counts{
		AdmittedCalls: most, AdmittedUnits: most, ShedCalls: most, ShedUnits: most, ShadowShedCalls: most, ShadowShedUnits: most,
	}
	got := distinctCounts
	got.Add(full)
	if got != full {
		t.Errorf("got %+v, want every field at its largest", got)
	}
}
