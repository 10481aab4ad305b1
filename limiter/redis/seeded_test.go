package redis_test

import (
	"log/slog"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/redis"
)

func TestEachLossIsMendedByName(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		rdb := goredis.NewClient(&goredis.Options{Addr: addr})
		defer rdb.Close()
		c := redis.New(rdb, wire.Options{Prefix: "p:", Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler), StoreID: func() string { return "" }})
		defer c.Close()
		check := func(mended []string, want bool) []string {
			t.Helper()
			losses, found, err := c.Losses(t.Context(), mended)
			if err != nil || found != want {
				t.Fatalf("Losses(%q) = %q, %v", mended, losses, err)
			}
			return losses
		}
		first := check(nil, true)
		rdb.FlushAll(t.Context())
		check(check(first, true), false)
		check(nil, false)

		const key = "p:v1:{0}:budgets:seeded"
		replica := rdb.HGetAll(t.Context(), key).Val()
		check(nil, false)
		rdb.HSet(t.Context(), key, replica) // which is promoted without that last write
		check(check(nil, true), false)
	})
}
