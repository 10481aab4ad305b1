package allowance

import (
	"log/slog"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/redis"
)

func TestUnitsOnTheirWayBackAreNotExhausted(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		rdb := goredis.NewClient(&goredis.Options{Addr: addr})
		defer rdb.Close()
		store := redis.New(rdb, redis.Options{Prefix: "p:", Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler), StoreID: func() string { return "" }})
		defer store.Close()
		a := NewPool(store, hybrid.Closed, 1).Get(Key{"acme", "tokens", "lifetime"}, Terms{Limit: 10})
		now := time.Now()
		want := func(got, want Outcome) {
			t.Helper()
			if got != want {
				t.Fatalf("outcome %d, want %d", got, want)
			}
		}

		a.Fetch(t.Context(), 10)
		want(a.Take(now, 10), Taken)
		want(a.Take(now, 1), Exhausted)
		a.Adjust(now, -4)

		a.mu.Lock() // which keeps the trip that hands the refund back from ending
		a.startLocked(wire.Draw{})
		during, trip := a.checkLocked(now, 1), a.trip
		a.mu.Unlock()
		<-trip
		want(during, MustFetch)

		a.Fetch(t.Context(), 4)
		want(a.Take(now, 4), Taken)
		want(a.Take(now, 1), Exhausted)
	})
}
