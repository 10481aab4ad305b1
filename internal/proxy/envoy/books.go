package envoy

import (
	"sync"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// tenantPrefix makes a domain a tenant in accounting.
const tenantPrefix = "envoy:"

// books gathers counts between flushes, since booking each call with the gate
// would cost more than deciding it. Its labels come from the rules alone.
type books struct {
	mu     sync.Mutex
	counts map[label]*accounting.Counts
}

type label struct{ domain, meter string }

func (b *books) add(domain string, claims []claim, refused bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range claims {
		c := &claims[i]
		if c.rule == nil || c.refund {
			continue
		}
		counts := accounting.Counts{AdmittedCalls: 1, AdmittedUnits: c.hits}
		if refused || c.blocks() {
			counts = accounting.Counts{ShedCalls: 1, ShedUnits: c.hits}
		} else if c.over {
			counts.ShadowShedCalls, counts.ShadowShedUnits = 1, c.hits
		}
		l := label{domain, c.rule.Meter}
		total := b.counts[l]
		if total == nil {
			total = &accounting.Counts{}
			b.counts[l] = total
		}
		total.Add(counts)
	}
}

func (b *books) flush(gate control.Gate) {
	b.mu.Lock()
	counts := b.counts
	b.counts = make(map[label]*accounting.Counts, len(counts))
	b.mu.Unlock()
	for l, c := range counts {
		gate.Record(tenantPrefix+l.domain, l.meter, *c)
	}
}
