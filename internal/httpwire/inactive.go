package httpwire

import (
	"cmp"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/control"
	"github.com/fairlease/fairlease/policy"
)

// Inactive refuses a tenant that is not active, or is outside its access window,
// and returns nil for any other. It is for a request that costs nothing, which
// the gate is not asked about.
func Inactive(gate *fairlease.Gate, tenant string) *Problem {
	record := control.Of(gate).Tenant(tenant)
	var zone *time.Location
	if len(record.Access.Hours) > 0 {
		zone, _ = time.LoadLocation(cmp.Or(record.TimeZone, gate.Policy(tenant).TimeZone)) // checked when it was stored
	}
	if cmp.Or(record.Lifecycle, policy.Active) == policy.Active && record.Access.Open(time.Now(), zone) {
		return nil
	}
	return Refusal(gate, tenant, fairlease.Decision{Reason: fairlease.TenantInactive})
}
