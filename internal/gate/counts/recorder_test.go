package counts

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/wire"
)

type memoryLedger struct {
	accounting.Ledger
	records []accounting.Record
}

func (l *memoryLedger) Append(r accounting.Record) { l.records = append(l.records, r) }

// emptyRedis has received nothing yet.
type emptyRedis struct{ wire.TotalsStore }

func (emptyRedis) Totals(context.Context, string) (wire.Totals, error) {
	return wire.Totals{Counts: map[string]wire.Counts{}}, nil
}

func TestEveryReaderSeesTheSameRecords(t *testing.T) {
	ledger := &memoryLedger{}
	r := New(Config{
		MaxSeries: 1, Shared: emptyRedis{}, MaxUnsent: 1,
		Ledger: ledger, Billable: func(_, meter string) bool { return meter == "rows" },
	})
	// Every field has a value of its own, so that one which is left out shows.
	meter := accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 2, ShedCalls: 3, ShedUnits: 4, ShadowShedCalls: 5, ShadowShedUnits: 6}
	permits := accounting.Permits{Allowed: 7, RejectedConcurrency: 8, RejectedBudget: 9, RejectedOther: 10}
	r.Write(OfMeter("acme", "rows", meter))
	r.Write(OfMeter("acme", "free", meter))
	r.Write(OfPermits("acme", permits))
	r.Write(Record{Record: accounting.Record{Tenant: "acme", Surface: "query", Permits: 1}})

	if meters, own, _ := r.Local.Totals("acme"); len(meters) != 2 || meters["rows"] != meter || own != permits {
		t.Errorf("this node has %+v and %+v", meters, own)
	}
	if all, ok := r.Cluster(t.Context(), "acme"); !ok || len(all.Meters) != 2 || all.Meters["rows"] != meter || all.Permits != permits {
		t.Errorf("the cluster has %+v", all)
	}
	if l := ledger.records; len(l) != 3 || l[0].Counts != meter || l[0].BillableUnits != 2 || l[1].BillableUnits != 0 || l[2].Surface != "query" {
		t.Errorf("the ledger has %+v", l)
	}
}

func TestUnitsStayInThePeriodThatWasCharged(t *testing.T) {
	end := time.Now().Add(-time.Minute)
	var p Pending
	period := &calendar.Span{Label: "last hour", Start: end.Add(-time.Hour), End: end}
	p.SetPeriod(period)
	p.Admit(math.MaxInt64)
	p.Admit(1)
	if r, _ := p.Take("acme", "rows"); r.Period != "last hour" || !period.Contains(r.At) || r.AdmittedUnits != math.MaxInt64 {
		t.Errorf("admitted units: %+v", r)
	}
	p.Shed(1)
	if r, _ := p.Take("acme", "rows"); r.Period != "" || r.At.Before(end) || r.AdmittedCalls != 0 {
		t.Errorf("shed units, which no budget was charged for: %+v", r)
	}
	if r, counted := p.Take("acme", "rows"); counted {
		t.Errorf("taken twice: %+v", r)
	}
}
