package envoy

import (
	"sync"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// tenantPrefix makes a domain a tenant in accounting.
const tenantPrefix = "envoy:"

// pendingCounts collects counts until the next flush to the gate. Recording each call
// there would cost more than deciding it. The map is bounded, because its labels come
// from the rules and never from a request.
type pendingCounts struct {
	mu     sync.Mutex
	counts map[label]*accounting.Counts
}

type label struct{ domain, meter string }

func (p *pendingCounts) add(domain string, claims []claim, refused bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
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
		total := p.counts[l]
		if total == nil {
			total = &accounting.Counts{}
			p.counts[l] = total
		}
		total.Add(counts)
	}
}

func (p *pendingCounts) flush(gate control.Gate) {
	p.mu.Lock()
	counts := p.counts
	p.counts = make(map[label]*accounting.Counts, len(counts))
	p.mu.Unlock()
	for l, c := range counts {
		gate.Record(tenantPrefix+l.domain, l.meter, *c)
	}
}
