-- Says whether this shard's budgets have been rebuilt since it last lost data: all
-- of it in a restart, or its latest writes in a failover.
--
-- KEYS[1]  "seeded", or the name of a loss that has not been made good
-- KEYS[2]  the number of this node's calls
-- ARGV     a name to give a new loss; the name of one that the caller has made
--          good, if any; the number in its last reply, or 0; and the TTL in ms
-- Reply    the name of the loss, or nothing; and the number of this call

local answered = tonumber(ARGV[3])
if not answered or not tonumber(ARGV[4]) then
  return redis.error_reply('ERR fairlease: malformed seed check')
end
local state, calls = redis.call('GET', KEYS[1]), tonumber(redis.call('GET', KEYS[2]) or '0')
if not state or calls < answered then
  state = ARGV[1]
elseif state == ARGV[2] then
  state = 'seeded'
end
calls = string.format('%d', math.max(calls, answered) + 1)
redis.call('SET', KEYS[1], state, 'PX', ARGV[4])
redis.call('SET', KEYS[2], calls, 'PX', ARGV[4])
return {state ~= 'seeded' and state or '', calls}
