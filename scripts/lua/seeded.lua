-- Says whether this shard's budgets have been rebuilt since it was last empty.
--
-- KEYS[1]  "seeded", or the name of a loss that has not been made good
-- ARGV     a name to give a new loss; the name of one that the caller has made
--          good, if any; and the TTL in ms
-- Reply    the name of the loss, or nothing

if not tonumber(ARGV[3]) then
  return redis.error_reply('ERR fairlease: malformed seed check')
end
local state = redis.call('GET', KEYS[1]) or ARGV[1]
if state == ARGV[2] then
  state = 'seeded'
end
redis.call('SET', KEYS[1], state, 'PX', ARGV[3])
return {state ~= 'seeded' and state or ''}
