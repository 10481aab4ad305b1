package scale

import (
	"context"
	"errors"
	"fmt"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

// usageSample is enough tenants to notice the loss of one in 500, 98 times in 100.
const usageSample = 2000

// UsageCheck says how many sampled tenants had exactly the right totals in Redis.
type UsageCheck struct{ Sampled, Complete int }

// checkUsage starts another gate, and reads the totals of tenants that are spread
// evenly from the first to the last. It returns an error unless all are as wanted.
func checkUsage(at rig.Endpoint, tenants int, want func(tenant int) accounting.Counts) (UsageCheck, error) {
	reader, err := rig.NewGate(at, fairlease.Config{})
	if err != nil {
		return UsageCheck{}, err
	}
	defer reader.Discard()
	check := UsageCheck{Sampled: min(usageSample, tenants)}
	for s := range check.Sampled {
		i := s * (tenants - 1) / max(check.Sampled-1, 1)
		got := reader.Usage(context.Background(), rig.Tenant(i)).Meters[rig.Meter]
		switch {
		case got == want(i):
			check.Complete++
		case err == nil:
			err = fmt.Errorf("another gate reads %+v for %s, and not %+v", got, rig.Tenant(i), want(i))
		}
	}
	return check, errors.Join(err, reader.Healthy())
}
