package allowance

import (
	"log/slog"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/redis"
)

// connect returns a node's side of an allowance of 10.
func connect(t *testing.T, addr string) (*Allowance, *goredis.Client) {
	rdb := goredis.NewClient(&goredis.Options{Addr: addr})
	shared := redis.New(rdb, wire.Options{Prefix: "p:", Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler), StoreID: func() string { return "" }})
	t.Cleanup(func() {
		shared.Close()
		_ = rdb.Close()
	})
	return NewPool(shared, wire.Closed, 1).Get(Key{"acme", "tokens", "lifetime"}, Terms{Limit: 10}), rdb
}

func TestWritesLostInAFailoverAreMadeGood(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, rdb := connect(t, addr)
		spend := func(most int) (n int) {
			for n < most && a.Fetch(t.Context(), 1) && a.Take(time.Now(), 1) == Taken {
				n++
			}
			return n
		}
		spend(2)
		key := rdb.Keys(t.Context(), "*:allowance:*").Val()[0]
		replicated := rdb.HGetAll(t.Context(), key).Val()
		spend(5)
		if err := rdb.HSet(t.Context(), key, replicated).Err(); err != nil {
			t.Fatal(err)
		}
		if left := spend(10); left != 3 {
			t.Errorf("%d more passed after 7 of 10", left)
		}
	})
}

func TestUnitsOnTheirWayBackAreNotExhausted(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, _ := connect(t, addr)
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
		during, call := a.checkLocked(now, 1), a.call
		a.mu.Unlock()
		<-call
		want(during, MustFetch)

		a.Fetch(t.Context(), 4)
		want(a.Take(now, 4), Taken)
		want(a.Take(now, 1), Exhausted)
	})
}
