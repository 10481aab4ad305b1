package floortest

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/api"
	"github.com/fairlease/fairlease/internal/backend"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

const admitBody = `{"costs": {"calls": 1}}`

// daemonAPI returns the daemon's routes, with as much behind them as admission needs.
func daemonAPI(t *testing.T, gate *fairlease.Gate) http.Handler {
	store, err := sqlite.Open(t.TempDir())
	must(t, err)
	t.Cleanup(func() { _ = store.Close() })
	tokens := auth.New(auth.Config{Store: store, Logger: silent})
	must(t, tokens.Refresh(t.Context()))
	return api.New(backend.Backend{
		Gate: gate, TenantHeader: tenantHeader(t), Logger: silent, Auth: tokens, Network: auth.Loopback,
		Serving: t.Context(), Draining: func() bool { return false },
	})
}

func apiAdmit(t *testing.T, gate *fairlease.Gate) sender {
	return requests(t, daemonAPI(t, gate), http.MethodPost, "/v1/admit", admitBody)
}

func apiCheck(t *testing.T, gate *fairlease.Gate) sender {
	return requests(t, daemonAPI(t, gate), http.MethodGet, "/v1/check?costs.calls=1", "")
}

// apiBatch sends a whole volley in one call.
func apiBatch(t *testing.T, gate *fairlease.Gate) sender {
	h := daemonAPI(t, gate)
	return func(tenant string, n int) (admitted int) {
		body := `{"requests": [` + strings.Join(slices.Repeat([]string{admitBody}, n), ",") + `]}`
		w := serve(h, tenant, http.MethodPost, "/v1/admit/batch", body)
		var answer struct {
			Results []struct {
				Allowed bool
				Code    fairlease.Reason
			}
		}
		if err := json.Unmarshal(w.Body.Bytes(), &answer); err != nil || len(answer.Results) != n {
			t.Fatalf("a batch of %d was answered %d %s", n, w.Code, w.Body)
		}
		for _, result := range answer.Results {
			if result.Allowed {
				admitted++
			} else if result.Code != fairlease.RateLimited {
				t.Fatalf("refused with %q", result.Code)
			}
		}
		return admitted
	}
}

// apiPermits releases each permit at once.
func apiPermits(t *testing.T, gate *fairlease.Gate) sender {
	h := daemonAPI(t, gate)
	return oneByOne(func(tenant string) bool {
		w := serve(h, tenant, http.MethodPost, "/v1/permits", `{"surface": "ingest", "costs": {"calls": 1}}`)
		if !passedHTTP(t, w) {
			return false
		}
		var permit struct{ ID string }
		must(t, json.Unmarshal(w.Body.Bytes(), &permit))
		if w := serve(h, tenant, http.MethodDelete, "/v1/permits/"+permit.ID, ""); w.Code != http.StatusNoContent {
			t.Fatalf("the release was answered %d %s", w.Code, w.Body)
		}
		return true
	})
}
