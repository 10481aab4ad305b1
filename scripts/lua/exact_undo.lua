-- Takes back a charge of exact.lua, once. If that call is still on its way, the
-- receipt left here makes it charge nothing.
--
-- KEYS[1]  redis_rate's bucket: the time at which it is full again
-- KEYS[2]  the receipt for the call
-- ARGV[1]  the seconds of refill that the call cost

local UNDONE = '0'
local RECEIPT_MS = 10000

local seconds = tonumber(ARGV[1])
if not seconds or seconds < 0 then
  return redis.error_reply('ERR fairlease: malformed undo')
end

local receipt, full_at = redis.call('GET', KEYS[2]), redis.call('GET', KEYS[1])
if receipt and receipt ~= UNDONE and full_at then
  redis.call('SET', KEYS[1], string.format('%.7f', tonumber(full_at) - seconds), 'KEEPTTL')
end
redis.call('SET', KEYS[2], UNDONE, 'PX', RECEIPT_MS)
return 1
