-- Charges an exact limit whatever its level, or refunds it, once.
--
-- ARGV  the node's limit, in the form of KEYS[3], for a bucket that has none; and
--       the units to charge, or below zero to refund

local MAX_REFILL = 100 * 365 * 86400

local units = tonumber(ARGV[2])
if not units then
  return redis.error_reply('ERR fairlease: malformed adjustment')
end
local limit = stored_limit() or read_limit(ARGV[1])

if redis.call('SET', KEYS[2], '0', 'NX', 'PX', RECEIPT_MS) then
  local now = time_now()
  local refill = math.max(0, tonumber(redis.call('GET', KEYS[1]) or now) - now) + units * limit.interval
  set_bucket(now, math.max(0, math.min(refill, MAX_REFILL)))
  keep_limit(limit)
end
return 1
