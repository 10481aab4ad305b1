package sqlstore

import (
	"context"

	"github.com/fairlease/fairlease/internal/store/audit"
)

// Verify reads the audit trail as it stands when the call begins, and passes each
// problem to found. Writes may go on meanwhile. The trail must continue earlier,
// which is zero or the digest of a previous report.
//
// An error means that the check could not be finished, not that it failed.
func (s *Store) Verify(ctx context.Context, earlier audit.Digest, found func(audit.Problem)) (audit.Report, error) {
	var end int64
	claim, err := view(ctx, s, func(c conn) (audit.Claim, error) {
		// The entries have their own say in where they end, or added ones would go unread.
		if err := c.row(`SELECT coalesce(max(id), 0) FROM fairlease_audit`).Scan(&end); err != nil {
			return audit.Claim{}, err
		}
		return c.claim()
	})
	if err != nil {
		return audit.Report{}, err
	}
	verifier := audit.NewVerifier(claim, earlier, found)
	for after := int64(0); ; {
		page, err := view(ctx, s, func(c conn) (List[audit.Entry], error) {
			return c.entries(maxPageItems, ` WHERE id > $1 AND id <= $2 ORDER BY id`, params{after, end})
		})
		if err != nil {
			return audit.Report{}, err
		}
		for _, e := range page.Items {
			verifier.Add(e)
			after = e.ID
		}
		if page.Next == "" {
			return verifier.Finish(), nil
		}
	}
}

func (c conn) claim() (claim audit.Claim, err error) {
	if err := c.row(`SELECT last_audit_id FROM fairlease_state`).Scan(&claim.LastID); err != nil {
		return claim, err
	}
	var tenant string
	var head audit.Head
	err = c.each(`SELECT tenant, seq, hash FROM fairlease_audit_heads`, nil, []any{&tenant, &head.Seq, &head.Hash}, func() {
		put(&claim.Heads, tenant, head)
	})
	return claim, err
}
