package httpwire

import (
	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// AdmitFree decides on a request that costs nothing, which the gate cannot be asked
// about. Its tenant must still be valid, active and within its access window.
func AdmitFree(gate *fairlease.Gate, tenant string) fairlease.Decision {
	if policy.CheckTenantID(tenant) != nil {
		return fairlease.Decision{Reason: fairlease.InvalidTenant}
	}
	if !control.Of(gate).Admits(tenant) {
		return fairlease.Decision{Reason: fairlease.TenantInactive}
	}
	return fairlease.Decision{Allowed: true}
}

// Inactive explains the refusal of [AdmitFree], and returns nil if there is none.
func Inactive(gate *fairlease.Gate, tenant string) *Problem {
	if d := AdmitFree(gate, tenant); !d.Allowed {
		return Refusal(gate, tenant, d)
	}
	return nil
}
