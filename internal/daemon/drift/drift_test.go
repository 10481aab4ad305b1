package drift

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/wire"
)

func TestALargeFleetChecksLessOften(t *testing.T) {
	for nodes, want := range map[int]int{3: 100, 1000: 2} {
		synctest.Test(t, func(t *testing.T) {
			checks := 0
			d := Detector{StoreID: func() string { return "a" }, Nodes: func(context.Context) ([]wire.Node, error) {
				checks++
				return make([]wire.Node, nodes), nil
			}}
			ctx, cancel := context.WithTimeout(t.Context(), 199*time.Second)
			defer cancel()
			if d.Run(ctx); checks != want {
				t.Errorf("%d nodes: %d checks, want %d", nodes, checks, want)
			}
		})
	}
}
