-- Wraps redis_rate's script, which the caller has defined above as the function
-- decide, and adds what that script lacks: a re-sent call is charged once, a
-- change of limit keeps the bucket's level, and neither an outage nor a loss of
-- data leaves a full bucket behind.
--
-- KEYS[1]  redis_rate's bucket: the time at which it is full again
-- KEYS[2]  the receipt for this call
-- KEYS[3]  the limit under which KEYS[1] was written
-- ARGV     redis_rate's own: burst, units, period in seconds, cost; then the
--          node's view of the level, and 1 if the bucket is to be cut to it
-- Reply    redis_rate's own: allowed, remaining, retry after, reset after

local EPOCH = 1483228800 -- redis_rate counts seconds from the start of 2017
local RECEIPT_MS = 10000

local burst, interval = tonumber(ARGV[1]), tonumber(ARGV[3]) / tonumber(ARGV[2])
local limit = ARGV[1] .. ' ' .. ARGV[2] .. ' ' .. ARGV[3]

local receipt = redis.call('GET', KEYS[2])
if receipt then
  return {tonumber(ARGV[4]), 0, '-1', receipt}
end

local before, full_at = redis.call('GET', KEYS[3]), redis.call('GET', KEYS[1])
local view = tonumber(ARGV[5])
-- A bucket that is missing over a second before it could be full has been lost.
local cut = ARGV[6] == '1' and view < burst or not full_at and view + 1 / interval < burst
if cut or before and full_at and before ~= limit then
  local old_burst, old_units, old_period = string.match(before or limit, '^(%S+) (%S+) (%S+)$')
  local clock = redis.call('TIME')
  local now = tonumber(clock[1]) - EPOCH + tonumber(clock[2]) / 1000000
  local level = tonumber(old_burst) - math.max(0, tonumber(full_at or now) - now) * tonumber(old_units) / tonumber(old_period)
  local refill = math.max(0, burst - (cut and math.min(level, view) or level)) * interval
  redis.call('SET', KEYS[1], string.format('%.7f', now + refill), 'EX', string.format('%d', math.ceil(refill) + 1))
end

local reply = decide()
if reply[3] == '-1' then
  redis.call('SET', KEYS[2], reply[4], 'PX', RECEIPT_MS)
end
local ttl = redis.call('PTTL', KEYS[1])
if ttl > 0 then
  redis.call('SET', KEYS[3], limit, 'PX', string.format('%d', ttl))
end
return reply
