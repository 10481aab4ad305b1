package counts

import (
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/wire"
)

func wireOfMeter(c accounting.Counts) wire.Counts {
	return wire.Counts{
		wire.AdmittedCalls: c.AdmittedCalls, wire.AdmittedUnits: c.AdmittedUnits,
		wire.ShedCalls: c.ShedCalls, wire.ShedUnits: c.ShedUnits,
		wire.ShadowShedCalls: c.ShadowShedCalls, wire.ShadowShedUnits: c.ShadowShedUnits,
	}
}

func meterOfWire(c wire.Counts) accounting.Counts {
	return accounting.Counts{
		AdmittedCalls: c[wire.AdmittedCalls], AdmittedUnits: c[wire.AdmittedUnits],
		ShedCalls: c[wire.ShedCalls], ShedUnits: c[wire.ShedUnits],
		ShadowShedCalls: c[wire.ShadowShedCalls], ShadowShedUnits: c[wire.ShadowShedUnits],
	}
}

func wireOfPermits(p accounting.Permits) wire.Counts {
	return wire.Counts{
		wire.Allowed: p.Allowed, wire.RejectedConcurrency: p.RejectedConcurrency,
		wire.RejectedBudget: p.RejectedBudget, wire.RejectedOther: p.RejectedOther,
	}
}

func permitsOfWire(c wire.Counts) accounting.Permits {
	return accounting.Permits{
		Allowed: c[wire.Allowed], RejectedConcurrency: c[wire.RejectedConcurrency],
		RejectedBudget: c[wire.RejectedBudget], RejectedOther: c[wire.RejectedOther],
	}
}

func totalsOf(stored wire.Totals) Totals {
	t := Totals{Meters: map[string]accounting.Counts{}, Permits: permitsOfWire(stored.Counts[""]), Since: stored.Since}
	for meter, c := range stored.Counts {
		if meter != "" {
			t.Meters[meter] = meterOfWire(c)
		}
	}
	return t
}
