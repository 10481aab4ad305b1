package auth

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
	"github.com/fairlease/fairlease/policy"
)

// flakyStore is a real store that can be down, and counts look-ups and tokens read.
type flakyStore struct {
	*sqlstore.Store
	down          atomic.Bool
	lookups, read atomic.Int64
}

func (s *flakyStore) TokenChanges(ctx context.Context, after sqlstore.TokenCursor) (sqlstore.TokenChanges, error) {
	if s.down.Load() {
		return sqlstore.TokenChanges{}, sqlstore.ErrUnavailable
	}
	page, err := s.Store.TokenChanges(ctx, after)
	s.read.Add(int64(len(page.Tokens)))
	return page, err
}

func (s *flakyStore) TokenByHash(ctx context.Context, hash digest) (sqlstore.Token, error) {
	if s.lookups.Add(1); s.down.Load() {
		return sqlstore.Token{}, sqlstore.ErrUnavailable
	}
	return s.Store.TokenByHash(ctx, hash)
}

type node struct {
	*Authenticator
	t     *testing.T
	store *flakyStore
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withNode runs a test on a virtual clock. The node's database is down at first.
func withNode(t *testing.T, test func(node)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := sqlite.Open(t.TempDir())
		must(t, err)
		defer db.Close()
		store := &flakyStore{Store: db}
		store.down.Store(true)
		n := node{New(Config{Store: store, Logger: slog.New(slog.DiscardHandler)}), t, store}
		go n.Run(t.Context())
		test(n)
	})
}

func (n node) setDown(down bool) {
	n.store.down.Store(down)
	time.Sleep(time.Second)
}

// mint creates a token for acme, as another node would.
func (n node) mint(expires time.Time) (id, secret string) {
	grants := []sqlstore.Grant{{Tenant: "acme", Scopes: []policy.Scope{policy.Write}}}
	token, secret, err := n.store.CreateToken(n.t.Context(), "test", sqlstore.TokenSpec{Name: "n", Grants: grants, ExpiresAt: expires})
	must(n.t, err)
	return token.ID, secret
}

func codeOf(p *httpwire.Problem) httpwire.Code {
	if p == nil {
		return ""
	}
	return p.Code
}

func (n node) wantToken(secret string, want httpwire.Code) {
	n.t.Helper()
	if _, p := n.Authenticate(n.t.Context(), secret); codeOf(p) != want {
		n.t.Errorf("got %+v, want %q", p, want)
	}
}

func (n node) wantAnonymous(tenant string, want httpwire.Code) {
	n.t.Helper()
	if _, p := n.ActFor(Caller{}, tenant, policy.Write); codeOf(p) != want {
		n.t.Errorf("%s: got %+v, want %q", tenant, p, want)
	}
}

func TestOnlyWhatIsKnownOutlastsTheDatabase(t *testing.T) {
	withNode(t, func(n node) {
		_, used := n.mint(time.Now().Add(time.Minute))
		_, unused := n.mint(time.Time{})
		n.wantAnonymous("open", httpwire.StoreUnavailable)
		n.wantToken(used, httpwire.StoreUnavailable)

		n.setDown(false)
		n.wantToken(used, "")
		n.mint(time.Time{}) // another's change must not empty the cache
		time.Sleep(time.Second)

		n.setDown(true)
		n.wantToken(used, "")
		n.wantToken(unused, httpwire.StoreUnavailable)
		n.wantAnonymous("open", "")
		n.wantAnonymous("acme", httpwire.Unauthorized)
		time.Sleep(time.Minute)
		n.wantToken(used, httpwire.Unauthorized)
	})
}

func TestRevocationArrivesWithinASecond(t *testing.T) {
	withNode(t, func(n node) {
		n.setDown(false)
		id, secret := n.mint(time.Time{})
		n.wantToken(secret, "") // before any poll has seen it
		must(n.t, n.store.RevokeToken(n.t.Context(), "test", id))
		time.Sleep(time.Second)
		n.wantToken(secret, httpwire.Unauthorized)
	})
}

func TestBadTokensCostBoundedQueries(t *testing.T) {
	withNode(t, func(n node) {
		_, good := n.mint(time.Time{})
		n.setDown(false)
		n.wantToken(good, "")
		for i := range 5000 {
			if _, p := n.Authenticate(n.t.Context(), fmt.Sprint(sqlstore.SecretPrefix, i)); p == nil {
				n.t.Fatal("a made-up token passed")
			}
		}
		n.wantToken(good, "")
		n.wantToken(sqlstore.SecretPrefix+"0", httpwire.Unauthorized)
		if got := n.store.lookups.Load(); got != lookupsPerSecond {
			n.t.Errorf("%d queries, want %d", got, lookupsPerSecond)
		}
	})
}

func TestAChangeReadsOnlyItsToken(t *testing.T) {
	withNode(t, func(n node) {
		for range 20 {
			n.mint(time.Time{})
		}
		n.setDown(false)
		id, _ := n.mint(time.Time{})
		time.Sleep(time.Second)
		must(n.t, n.store.RevokeToken(n.t.Context(), "test", id))
		time.Sleep(time.Second)
		n.wantAnonymous("acme", httpwire.Unauthorized)
		if got := n.store.read.Load(); got != 22 {
			n.t.Errorf("%d tokens read, want 22", got)
		}
	})
}

func TestAnotherDatabaseVoidsKnownTokens(t *testing.T) {
	withNode(t, func(n node) {
		_, old := n.mint(time.Time{})
		n.setDown(false)
		n.wantToken(old, "")

		n.setDown(true)
		other, err := sqlite.Open(n.t.TempDir())
		must(n.t, err)
		defer other.Close()
		n.store.Store = other
		n.mint(time.Time{})
		_, fresh := n.mint(time.Time{}) // its revision is now ahead of the node's
		n.setDown(false)
		n.wantToken(old, httpwire.Unauthorized)
		n.wantToken(fresh, "")
	})
}
