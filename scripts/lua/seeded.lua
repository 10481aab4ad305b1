-- Says whether this shard's budgets have been rebuilt since it last lost data: all
-- of it in a restart, or its latest writes in a failover.
--
-- KEYS[1]  a hash. "state" is "seeded", or the name of a loss that has not been
--          made good. "mark" rises with every call.
-- ARGV     a name to give a new loss; the name of one that the caller has made
--          good, if any; the mark of its last reply, or 0; and the TTL in ms
-- Reply    the name of the loss, or nothing; and the mark

local seen = tonumber(ARGV[3])
if not seen or not tonumber(ARGV[4]) then
  return redis.error_reply('ERR fairlease: malformed seed check')
end
local stored = redis.call('HMGET', KEYS[1], 'state', 'mark')
local state, mark = stored[1], tonumber(stored[2] or '0')
if not state or mark < seen then
  state = ARGV[1]
elseif state == ARGV[2] then
  state = 'seeded'
end

-- The time is past every node's last mark, so one loss gets one name.
local clock = redis.call('TIME')
mark = string.format('%d', math.max(tonumber(clock[1]) * 1000000 + tonumber(clock[2]), mark + 1, seen + 1))
redis.call('HSET', KEYS[1], 'state', state, 'mark', mark)
redis.call('PEXPIRE', KEYS[1], ARGV[4])
return {state ~= 'seeded' and state or '', mark}
