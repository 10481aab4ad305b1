-- Makes a new pool, charges it one small request, and gives no lease. It is all that
-- a key which is seen once costs Redis, so the node has done the arithmetic.
--
-- KEYS[1]  the pool's hash; lease.lua has its format
-- ARGV     node; the receipt's seq, since and spent; the level; the rate and the
--          burst; the TTL in ms
-- Reply    when the pool was made; or "" if there is one, and lease.lua must be called

local RECEIPT = 11 -- whole seconds from the start of this one; at least lease.lua's

if redis.call('EXISTS', KEYS[1]) == 1 then
  return ''
end
local clock = redis.call('TIME')
local now = clock[1] .. string.sub('00000' .. clock[2], -6)
redis.call('HSET', KEYS[1],
  ARGV[1], ARGV[2] .. string.format(' 0 %d000000 0 0 0 0', clock[1] + RECEIPT),
  'pool', ARGV[3] .. ' ' .. now .. ' ' .. ARGV[4] .. ' 0 0 0 0 0 ' .. now .. ' 0 0 0 0 0 0 0 ' .. now .. ' 0 0 0 0')
redis.call('PEXPIRE', KEYS[1], ARGV[5])
return now
