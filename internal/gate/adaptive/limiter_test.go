package adaptive

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestLimiterWaitsAndRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, err := New(Config{Ceiling: 1}, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		ctx := t.Context()
		held, _ := l.Acquire(ctx, Request{Tenant: "a"})
		for _, req := range []Request{{Tenant: "a", NoWait: true}, {Tenant: "b", MaxWait: sec}} {
			if _, err := l.Acquire(ctx, req); !errors.Is(err, ErrBusy) {
				t.Errorf("%+v: %v", req, err)
			}
		}
		short, cancel := context.WithTimeout(ctx, sec)
		defer cancel()
		if _, err := l.Acquire(short, Request{Tenant: "a"}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("ended context: %v", err)
		}

		time.AfterFunc(sec, func() { held.Release(OK, 0); held.Release(OK, 0) })
		if next, err := l.Acquire(ctx, Request{Tenant: "a"}); err != nil || next.Waited != sec {
			t.Fatalf("%+v, %v", next, err)
		}
		if s := l.Snapshot(); s.InFlight != 1 || s.Waiting != 0 {
			t.Errorf("%+v", s)
		}
		time.AfterFunc(sec, l.Close)
		if _, err := l.Acquire(ctx, Request{Tenant: "a"}); err != nil {
			t.Errorf("waiting through Close: %v", err)
		}
	})
}

func TestInvalidConfig(t *testing.T) {
	for _, cfg := range []Config{{Floor: -1}, {Floor: 5, Ceiling: 4}, {Window: ms}} {
		if _, err := New(cfg, nil); err == nil {
			t.Errorf("accepted %+v", cfg)
		}
	}
}
