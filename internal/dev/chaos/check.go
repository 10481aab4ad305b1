package chaos

import (
	"fmt"
	"slices"
)

// Kind names a promise.
type Kind string

// The promises.
const (
	Answers       Kind = "answers"
	Latency       Kind = "latency"
	RateCeiling   Kind = "rate ceiling"
	RateFloor     Kind = "rate floor"
	BudgetCeiling Kind = "budget ceiling"
	BudgetFloor   Kind = "budget floor"
	PermitCeiling Kind = "permit ceiling"
	PermitFloor   Kind = "permit floor"
	Ledger        Kind = "ledger"
	// Load is the test's own promise: to ask for so much that a ceiling can be broken.
	Load Kind = "load"
)

// Violation is a broken promise.
type Violation struct {
	Kind           Kind
	Tenant, Detail string
}

func (v Violation) String() string { return fmt.Sprintf("%s, for %s: %s", v.Kind, v.Tenant, v.Detail) }

// Check returns the first violation that each check finds for each tenant, of all
// promises but the ledger's. Ask [History.Inconclusive] first.
func (h History) Check() (found []Violation) {
	for _, t := range h.Tenants {
		for _, c := range h.viewOf(t).checks() {
			if err := c.run(); err != nil {
				found = append(found, Violation{c.kind, t.ID, err.Error()})
			}
		}
	}
	return found
}

type check struct {
	kind Kind
	run  func() error
}

func (v view) checks() []check {
	ofRole := map[Role][]check{
		Noisy: {
			{RateCeiling, v.rateCeiling},
			{RateCeiling, v.eachGroup(v.floodCeiling)},
			{RateFloor, v.eachGroup(v.floodFloor)},
			{Load, v.eachGroup(v.floodLoad)},
		},
		Modest: {{RateFloor, v.neverShed}},
		Spender: {
			{BudgetCeiling, v.budgetCeiling},
			{BudgetCeiling, v.eachGroup(v.budgetCeilingAlone)},
			{BudgetFloor, v.budgetFloor},
		},
		Worker: {
			{PermitCeiling, v.permitCeiling},
			{PermitCeiling, v.eachGroup(v.groupPermitCeiling)},
			{PermitFloor, v.eachGroup(v.permitFloor)},
			{Load, v.eachGroup(v.permitLoad)},
		},
	}
	ofAll := []check{{Answers, v.answers}, {Latency, v.noSlowCall}, {Latency, v.eachGroup(v.mostCallsQuick)}}
	return slices.Concat(ofRole[v.Role], ofAll)
}
