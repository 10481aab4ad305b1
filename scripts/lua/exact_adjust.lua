-- Charges an exact limit whatever its level, or refunds it, once.
--
-- KEYS[1]  redis_rate's bucket: the time at which it is full again
-- KEYS[2]  the receipt for this call
-- ARGV[1]  the seconds of refill to charge; below zero, to refund

local EPOCH = 1483228800 -- redis_rate counts seconds from the start of 2017
local RECEIPT_MS = 10000
local MAX_REFILL = 100 * 365 * 86400

local seconds = tonumber(ARGV[1])
if not seconds then
  return redis.error_reply('ERR fairlease: malformed adjustment')
end

if redis.call('SET', KEYS[2], '0', 'NX', 'PX', RECEIPT_MS) then
  local clock = redis.call('TIME')
  local now = tonumber(clock[1]) - EPOCH + tonumber(clock[2]) / 1000000
  local refill = math.max(0, tonumber(redis.call('GET', KEYS[1]) or now) - now) + seconds
  refill = math.max(0, math.min(refill, MAX_REFILL))
  redis.call('SET', KEYS[1], string.format('%.7f', now + refill), 'EX', string.format('%d', math.ceil(refill) + 1))
end
return 1
