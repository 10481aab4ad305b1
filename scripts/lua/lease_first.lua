-- Makes a new pool that has been charged one small request, and gives no lease. It is
-- all that a key which is seen once costs Redis, so the node has written the texts.
--
-- KEYS[1]  the pool's hash; lease.lua has its format
-- ARGV     the pool's text before its time, and after it; node; its receipt; the TTL in ms
-- Reply    1; or 0 if there is a pool already, and lease.lua must be called

local clock = redis.call('TIME')
if redis.call('HSETNX', KEYS[1], 'pool', ARGV[1] .. clock[1] .. string.sub('00000' .. clock[2], -6) .. ARGV[2]) == 0 then
  return 0
end
redis.call('HSET', KEYS[1], ARGV[3], ARGV[4])
redis.call('PEXPIRE', KEYS[1], ARGV[5])
return 1
