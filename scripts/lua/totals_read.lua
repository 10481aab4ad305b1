-- Reads what a node needs to compact a hash tag's log. It writes nothing.
--
-- KEYS[1]  the log, and KEYS[2] the sorted set of tenants with a hash; see totals.lua
-- ARGV     the most tenants to read of that set
-- Reply    the time in seconds; the log; and those tenants, each followed by the
--          second in which it was last seen

return {
  tonumber(redis.call('TIME')[1]),
  redis.call('LRANGE', KEYS[1], '0', '-1'),
  redis.call('ZRANGE', KEYS[2], '-' .. ARGV[1], '-1', 'WITHSCORES'),
}
