package redis

import (
	"fmt"
	"hash/crc32"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

const (
	// A pool lives for receiptLife after it would be full, as in the lease script.
	receiptLife, longestPoolLife = 10 * time.Second, 400 * 24 * time.Hour

	// endOfTime, in microseconds, lets a first receipt last as long as its pool.
	endOfTime int64 = 8e15

	// shortNames is how many values stand in for the time at which a pool was born.
	// Seven digits keep the pool's text under the 64 bytes that Redis stores compactly.
	shortNames = 9_999_999
)

var firstLeaseScript = goredis.NewScript(lua.Source("lease_first"))

// firstLease returns the answer to a first report, provided that it makes the pool.
func (c *client) firstLease(r wire.Report) wire.Lease {
	level := r.Limit.Burst - float64(r.Spent+r.Want)
	born := 1 + int64((uint64(crc32.ChecksumIEEE([]byte(c.id)))+r.Seq)%shortNames)
	return wire.Lease{Paid: r.Want, Pool: level, Free: level, Born: born, Limit: r.Limit}
}

func (c *client) firstLeaseCall(key string, r wire.Report) call {
	lease, units := c.firstLease(r), r.Spent+r.Want
	refill := min(float64(units)/float64(r.Limit.Rate), longestPoolLife.Seconds())
	return call{script: firstLeaseScript, keys: []string{key}, args: []any{
		decimal(lease.Pool) + " ",
		fmt.Sprintf(" %s %s 0 0 0 0 0 %d -", decimal(float64(r.Limit.Rate)), decimal(r.Limit.Burst), lease.Born),
		c.id,
		fmt.Sprintf("%d %d %d 0 %d 0 0 0", r.Seq, r.Since, units, endOfTime),
		int64(refill*1000) + receiptLife.Milliseconds(),
	}}
}
