package audit

import (
	"fmt"
	"maps"
	"slices"
)

// Claim is what the storage says of its trail, apart from the entries.
type Claim struct {
	// LastID is the ID of the latest entry.
	LastID int64
	// Heads is keyed by tenant.
	Heads map[string]Head
}

// Verifier checks a trail as it streams by. Its memory grows with the number of
// chains and of gaps, not with the number of entries.
type Verifier struct {
	claim   Claim
	earlier Digest
	found   func(Problem)

	report    Report
	continues bool // the trail has passed through earlier
	lastID    int64
	chains    map[string]chain
	gaps      []span // in the IDs
	removed   int64  // entries that a chain was found to lack
}

// chain is how far one chain has been read.
type chain struct {
	Head
	// damaged says that the last entry has been reported, so that a link to it
	// that fails is nothing new.
	damaged bool
}

// span is a range of numbers, both ends included.
type span struct{ first, last int64 }

func (s span) len() int64 { return s.last - s.first + 1 }

// subject begins a sentence about the entries in s.
func (s span) subject() string {
	if s.len() == 1 {
		return fmt.Sprintf("entry %d is", s.first)
	}
	return fmt.Sprintf("entries %d to %d are", s.first, s.last)
}

// NewVerifier returns a Verifier that passes each problem to found. The trail
// must continue the digest earlier, which may be zero.
func NewVerifier(claim Claim, earlier Digest, found func(Problem)) *Verifier {
	return &Verifier{
		claim: claim, earlier: earlier, found: found,
		continues: earlier == Digest{}, chains: make(map[string]chain),
	}
}

// Add checks the next entry, in the order of IDs.
func (v *Verifier) Add(e Entry) {
	sum := e.sum()
	v.report.Entries++
	v.report.Digest = v.report.Digest.extend(sum)
	v.continues = v.continues || v.report.Digest == v.earlier
	v.noteGapUpTo(e.ID - 1)
	v.lastID = e.ID

	c := v.chains[e.Tenant]
	switch {
	case sum != e.Hash:
		v.fail(Changed, e.Tenant, e.Seq, "entry %d (id %d) does not match its hash", e.Seq, e.ID)
		// Its tenant and number may be what was changed, so they count only if they fit.
		if e.Seq == c.Seq+1 {
			v.chains[e.Tenant] = chain{Head: e.Head(), damaged: true}
		}
		return
	case e.Seq <= c.Seq:
		v.fail(Inconsistent, e.Tenant, e.Seq, "entry %d (id %d) comes after entry %d", e.Seq, e.ID, c.Seq)
		return
	default:
		v.reach(e.Tenant, Head{Seq: e.Seq - 1, Hash: e.Prev})
	}
	v.chains[e.Tenant] = chain{Head: e.Head()}
}

// reach checks that a chain has been read up to want, on which the next entry
// or the stored head relies.
func (v *Verifier) reach(tenant string, want Head) {
	switch c := v.chains[tenant]; {
	case c.Seq < want.Seq:
		missing := span{c.Seq + 1, want.Seq}
		v.removed += missing.len()
		v.fail(Removed, tenant, missing.first, "%s missing", missing.subject())
	case c.Seq > want.Seq:
		extra := span{want.Seq + 1, c.Seq}
		v.fail(Inconsistent, tenant, extra.first, "%s beyond the recorded end of the chain", extra.subject())
	case c.Hash != want.Hash && !c.damaged:
		v.fail(Changed, tenant, c.Seq, "entry %d is not the one that the chain was built on", c.Seq)
	}
}

// Finish checks the ends of the chains, and returns the outcome.
func (v *Verifier) Finish() Report {
	tenants := slices.AppendSeq(slices.Collect(maps.Keys(v.chains)), maps.Keys(v.claim.Heads))
	slices.Sort(tenants)
	for _, tenant := range slices.Compact(tenants) {
		v.reach(tenant, v.claim.Heads[tenant])
	}
	if v.lastID > v.claim.LastID {
		v.fail(Inconsistent, Deployment, 0, "the trail runs to id %d, but its recorded end is %d", v.lastID, v.claim.LastID)
	}
	v.noteGapUpTo(v.claim.LastID)
	v.reportGaps()
	if !v.continues {
		v.fail(Rewritten, Deployment, 0, "the trail does not continue the digest %s", v.earlier)
	}
	v.report.Chains = len(v.chains)
	return v.report
}

func (v *Verifier) noteGapUpTo(id int64) {
	if id > v.lastID {
		v.gaps = append(v.gaps, span{v.lastID + 1, id})
	}
}

// reportGaps lists the missing IDs, unless the chains account for them all. They
// do not if a head was removed or set back along with its entries.
func (v *Verifier) reportGaps() {
	var missing int64
	for _, gap := range v.gaps {
		missing += gap.len()
	}
	if missing <= v.removed {
		return
	}
	for _, gap := range v.gaps {
		v.fail(Removed, Deployment, 0, "by id, %s missing", gap.subject())
	}
}

func (v *Verifier) fail(kind Kind, tenant string, seq int64, format string, args ...any) {
	v.report.Problems++
	v.found(Problem{Kind: kind, Tenant: tenant, Seq: seq, Detail: fmt.Sprintf(format, args...)})
}
