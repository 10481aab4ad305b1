package auth

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

func TestAStartWithoutTheDatabase(t *testing.T) {
	withNode(t, func(n node) {
		var log strings.Builder
		dir := n.t.TempDir()
		restart := func(database string) {
			n.Authenticator = New(Config{Store: n.store, Memory: Memory{dir, database}, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		}
		wantSpending := func(tenant string, want httpwire.Code) {
			n.t.Helper()
			if _, p := n.SpendFor(Caller{}, tenant); codeOf(p) != want {
				n.t.Errorf("%s: got %+v, want %q", tenant, p, want)
			}
		}
		id, secret := n.mint(time.Time{})

		restart("here")
		wantSpending("acme", "")
		wantSpending("open", "")
		n.wantAnonymous("open", httpwire.StoreUnavailable)
		n.wantToken(secret, httpwire.StoreUnavailable)
		if strings.Count(log.String(), "admitting calls without a token") != 1 {
			n.t.Errorf("log: %s", &log)
		}

		n.setDown(false)
		must(n.t, n.Refresh(n.t.Context()))
		restart("here")
		wantSpending("acme", httpwire.Unauthorized)
		n.wantAnonymous("open", "")
		restart("elsewhere")
		n.wantAnonymous("open", httpwire.StoreUnavailable)

		restart("here")
		must(n.t, n.store.RevokeToken(n.t.Context(), "test", id))
		must(n.t, n.Refresh(n.t.Context()))
		n.wantAnonymous("acme", "")
		restart("here")
		n.wantAnonymous("acme", "")

		must(n.t, os.Truncate(filepath.Join(dir, memoryFile), 5))
		restart("here")
		wantSpending("acme", httpwire.StoreUnavailable)
	})
}
