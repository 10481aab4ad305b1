package msggate_test

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/msggate"
)

func TestShedAndWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, err := fairlease.New(fairlease.Config{})
		if err != nil {
			t.Fatal(err)
		}
		defer gate.Close()
		// Each message takes the whole built-in burst, ten seconds of the rate.
		price := func(tenant string) (string, fairlease.Cost) {
			return tenant, fairlease.Cost{Meter: "results_ingested", Units: 10_000}
		}
		handle := func(context.Context, string) error { return io.EOF }
		shed, wait := msggate.Shed(gate, price, handle), msggate.Wait(gate, price, handle)

		if err := shed(t.Context(), "a"); !errors.Is(err, io.EOF) {
			t.Errorf("within the limit: %v, want the handler's error", err)
		}
		if r, ok := errors.AsType[*fairlease.Refusal](shed(t.Context(), "a")); !ok || r.RetryAfter <= 0 {
			t.Errorf("over the limit: %v, want a refusal with a wait", r)
		}
		start := time.Now()
		for range 3 {
			if err := wait(t.Context(), "b"); !errors.Is(err, io.EOF) {
				t.Fatal(err)
			}
		}
		if took := time.Since(start).Round(time.Second); took != 10*time.Second {
			t.Errorf("three messages took %v, want 10s", took)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := wait(ctx, "b"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("past the deadline: %v", err)
		}
	})
}
