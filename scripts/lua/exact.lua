-- Wraps redis_rate's script, which the caller has defined above as the function
-- decide(ARGV), and adds what that script lacks: a re-sent call is charged once, a
-- change of limit keeps the bucket's level, and neither an outage nor a loss of
-- data leaves a full bucket behind.
--
-- ARGV     redis_rate's own: burst, units, period in seconds, cost. Then the
--          node's view of the level, 1 if the bucket is to be cut to it, and 1 if
--          the call is provisional.
-- Reply    redis_rate's own: allowed, remaining, retry after, reset after

local cost, view, provisional = ARGV[4], tonumber(ARGV[5]), ARGV[7] == '1'

local receipt = redis.call('GET', KEYS[2])
if receipt then
  return {tonumber(cost), 0, '-1', receipt}
end

local asked = read_limit((provisional and '+' or '') .. ARGV[1] .. ' ' .. ARGV[2] .. ' ' .. ARGV[3])
local before, full_at = stored_limit(), redis.call('GET', KEYS[1])

-- A node that has not read the tenant's policy yet takes the bucket's word for it.
local trusted = not (provisional and before and not before.guessed)
local limit = trusted and asked or before

-- A bucket that is missing over a second before it could be full has been lost.
local lost = not full_at and not before and view + 1 / limit.interval < limit.burst
local cut = trusted and (lost or ARGV[6] == '1' and view < limit.burst)
if cut or before and full_at and before.text ~= limit.text then
  local old, now = before or limit, time_now()
  local level = old.burst - math.max(0, tonumber(full_at or now) - now) / old.interval
  if old.guessed and not limit.guessed then
    -- The old limit was never the tenant's. Only what was spent carries over.
    level = math.max(limit.burst - (old.burst - level), math.min(level, 0))
  end
  set_bucket(now, math.max(0, limit.burst - (cut and math.min(level, view) or level)) * limit.interval)
end

local reply = decide({limit.args[1], limit.args[2], limit.args[3], cost})
if not trusted then
  -- The node works the level out from this, by its own limit.
  local level = limit.burst - tonumber(reply[4]) / limit.interval
  reply[4] = string.format('%.7f', math.max(0, asked.burst - level) * asked.interval)
end
if reply[3] == '-1' then
  redis.call('SET', KEYS[2], reply[4], 'PX', RECEIPT_MS)
end
keep_limit(limit)
return reply
