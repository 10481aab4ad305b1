package redis_test

import (
	"log/slog"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/redis"
)

func TestEachLossIsMendedByName(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		rdb := goredis.NewClient(&goredis.Options{Addr: addr})
		defer rdb.Close()
		options := wire.Options{Prefix: "p:", Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler), StoreID: func() string { return "" }}
		c := redis.New(rdb, options)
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

		// A replica is promoted without this node's last check, and another node is
		// the first to call it.
		rdb.Decr(t.Context(), "p:v1:{0}:budgets-receipt:"+c.Self().ID)
		other := redis.New(rdb, options)
		defer other.Close()
		if _, found, err := other.Losses(t.Context(), nil); found || err != nil {
			t.Fatalf("the other node: %t, %v", found, err)
		}
		check(check(nil, true), false)
	})
}
