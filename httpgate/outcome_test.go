package httpgate_test

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

func TestTimeoutsLowerTheAdaptiveLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, fairlease.Config{Capacity: policy.Capacity{Adaptive: map[string]policy.Adaptive{"query": {Ceiling: 8}}}})
		limitAfter := func(ctx context.Context, err error) int {
			serve(wrap(t, gate, httpgate.Config{Surface: "query"}, func(_ http.ResponseWriter, r *http.Request) {
				time.Sleep(time.Second)
				httpgate.Fail(r.Context(), err)
			}), request("acme", nil).WithContext(ctx))
			time.Sleep(time.Second)
			return control.Of(gate).Backends()[0].Limit
		}
		equal(t, limitAfter(t.Context(), nil), 8)
		equal(t, limitAfter(t.Context(), context.DeadlineExceeded), 4)
		short, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		equal(t, limitAfter(short, nil), 2)
	})
}
