package chaos

import (
	"fmt"
	"slices"
	"time"
)

// crashLoss is how much of its last usage a killed node may lose.
const crashLoss = 2 * time.Second

// Booked is what the ledger has for a tenant: units, or for a Worker, permits.
type Booked struct{ Admitted, Shed int64 }

// CheckLedger compares the ledger, by tenant, with what clients were told. They
// must be equal, but for calls without an answer and a killed node's last ones.
func (h History) CheckLedger(booked map[string]Booked) (found []Violation) {
	for _, t := range h.Tenants {
		v := h.viewOf(t)
		unknown := v.count(func(c Call) bool { return c.Answer == Unknown })
		compare := func(what string, got int64, match func(Answer) bool) {
			least := t.Cost * v.count(func(c Call) bool { return match(c.Answer) && !v.mayBeLost(c) })
			most := t.Cost * (v.count(func(c Call) bool { return match(c.Answer) }) + unknown)
			if got < least || got > most {
				found = append(found, Violation{Ledger, t.ID, fmt.Sprintf("%d %s, and clients were told %d to %d", got, what, least, most)})
			}
		}
		compare("admitted", booked[t.ID].Admitted, func(a Answer) bool { return a == Allowed })
		compare("shed", booked[t.ID].Shed, func(a Answer) bool { return a != Allowed && a != Unknown })
	}
	return found
}

func (v view) mayBeLost(c Call) bool {
	return slices.ContainsFunc(v.Absences, func(a Absence) bool {
		return a.Killed && a.Node == c.Node && c.From <= a.To && max(c.To, c.Release.To) >= a.From-crashLoss-v.delay
	})
}
