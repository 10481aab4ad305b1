-- Elects one node in each interval to sample the capacity, and passes its sample
-- on to the others.
--
-- KEYS[1]  a hash: when the next election is due, the call that won the last one,
--          and the latest sample with its time. Times are milliseconds.
-- ARGV     a name for this call, the interval, the time of the caller's latest
--          sample, and that sample if it is to be published
-- Reply    1 if the caller has won, the time, and a sample that the caller
--          does not have or else nothing

local name, interval, known, sample = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
if not interval or not known or not sample then
  return redis.error_reply('ERR fairlease: malformed turn')
end

local clock = redis.call('TIME')
local now = tonumber(clock[1]) * 1000 + math.floor(tonumber(clock[2]) / 1000)
local stored = redis.call('HMGET', KEYS[1], 'due', 'taker', 'at')
local due, taker, at = tonumber(stored[1] or '0'), stored[2], tonumber(stored[3] or '0')

if sample ~= '' then
  if known > at or at > now then
    redis.call('HSET', KEYS[1], 'at', ARGV[3], 'sample', sample)
  end
  at = known
elseif now >= due or due > now + 2 * interval then -- the second if the clock was set back
  -- Stay on the schedule, unless this election is half an interval off it.
  due, taker = math.abs(now - due) < interval / 2 and due + interval or now + interval, name
  redis.call('HSET', KEYS[1], 'due', string.format('%d', due), 'taker', name)
end
redis.call('PEXPIRE', KEYS[1], string.format('%d', 4 * interval + 60000))
return {taker == name and 1 or 0, now, at ~= known and redis.call('HGET', KEYS[1], 'sample') or ''}
