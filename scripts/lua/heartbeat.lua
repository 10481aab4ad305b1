-- Marks a node as alive for a while, and counts the nodes that are.
--
-- KEYS[1]  a sorted set of nodes, scored by the millisecond at which they expire
-- ARGV     node, and its time to live in ms: 0 when it leaves
-- Reply    the number of live nodes

local node, ttl = ARGV[1], tonumber(ARGV[2])
if not ttl or ttl < 0 then
  return redis.error_reply('ERR fairlease: malformed heartbeat')
end

local clock = redis.call('TIME')
local now = tonumber(clock[1]) * 1000 + math.floor(tonumber(clock[2]) / 1000)

redis.call('ZADD', KEYS[1], string.format('%d', now + ttl), node)
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', string.format('%d', now))
if ttl > 0 then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
return redis.call('ZCARD', KEYS[1])
