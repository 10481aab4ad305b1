package sqlstore

import (
	"context"
)

// TokenCursor is a place in the changes to tokens. The zero TokenCursor is their start.
type TokenCursor struct {
	revision, purges int64
	// The audit entry that was the latest is a witness: a database without it is
	// another one, or was restored from an earlier backup.
	auditID   int64
	auditHash string
}

// TokenChanges is a page of the tokens that changed after a cursor.
type TokenChanges struct {
	// Restart says that what was read before is void, and that this is the first page.
	Restart bool
	// Tokens are as they are now. Revoked ones are among them.
	Tokens []Token
	Next   TokenCursor
	More   bool
}

// TokenChanges returns the next tokens that were created, revoked or lost a grant.
// Finding nothing new reads one row.
func (s *Store) TokenChanges(ctx context.Context, after TokenCursor) (TokenChanges, error) {
	st, err := s.peek(ctx)
	if err != nil || st.tokenRevision == after.revision {
		return TokenChanges{Next: after}, err
	}
	return view(ctx, s, func(c conn) (page TokenChanges, err error) {
		st, err := s.state(c)
		if err != nil {
			return page, err
		}
		witness, err := c.auditHash(after.auditID)
		if err != nil {
			return page, err
		}
		// A purge may have deleted a token whose revocation the reader has not seen.
		if page.Restart = witness != after.auditHash || st.tokenPurges != after.purges; page.Restart {
			after = TokenCursor{}
		}
		page.Next = TokenCursor{revision: st.tokenRevision, purges: st.tokenPurges, auditID: st.lastAuditID}
		if page.Next.auditHash, err = c.auditHash(st.lastAuditID); err != nil {
			return page, err
		}
		err = c.fillTokenChanges(&page, after.revision)
		return page, err
	})
}

func (c conn) fillTokenChanges(page *TokenChanges, after int64) error {
	ids, more, err := pick[string](c, maxPageItems, `SELECT id, 0 FROM fairlease_tokens WHERE revision > $1 ORDER BY revision`, after)
	if err != nil {
		return err
	}
	tokens, err := c.tokens(ids)
	if err != nil {
		return err
	}
	for _, id := range ids {
		page.Tokens = append(page.Tokens, *tokens[id])
	}
	if page.More = more; !more {
		return nil
	}
	return c.row(`SELECT revision FROM fairlease_tokens WHERE id = $1`, ids[len(ids)-1]).Scan(&page.Next.revision)
}

// auditHash returns "" if there is no such entry.
func (c conn) auditHash(id int64) (hash string, err error) {
	err = c.row(`SELECT coalesce((SELECT hash FROM fairlease_audit WHERE id = $1), '')`, id).Scan(&hash)
	return hash, err
}
