-- Takes back a charge of exact.lua, once. If that call is still on its way, the
-- receipt left here makes it charge nothing.
--
-- ARGV  the node's limit, in the form of KEYS[3], for a bucket that has none; and
--       the units that the call cost

local UNDONE = '0'

local units = tonumber(ARGV[2])
if not units or units < 0 then
  return redis.error_reply('ERR fairlease: malformed undo')
end
local limit = stored_limit() or read_limit(ARGV[1])

local receipt, full_at = redis.call('GET', KEYS[2]), redis.call('GET', KEYS[1])
if receipt and receipt ~= UNDONE and full_at then
  redis.call('SET', KEYS[1], string.format('%.7f', tonumber(full_at) - units * limit.interval), 'KEEPTTL')
end
redis.call('SET', KEYS[2], UNDONE, 'PX', RECEIPT_MS)
return 1
