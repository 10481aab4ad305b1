-- Notes that a node is alive, and counts the nodes that are.
--
-- KEYS[1]  a sorted set of nodes, scored by the millisecond of their last beat
-- KEYS[2]  a hash of what each node says of itself
-- KEYS[3]  as KEYS[1], but the first release's nodes do not write it
-- ARGV     node; what it says, or nothing when it leaves; how many ms a beat
--          counts for; and 1 to list the nodes
-- Reply    the number of live nodes, and of those in KEYS[3]; then for each node
--          listed: the ms since its last beat, and what it said

local REMEMBER = 120000 -- so that an operator can see which node has gone silent

local node, says, life = ARGV[1], ARGV[2], tonumber(ARGV[3])
if not life then
  return redis.error_reply('ERR fairlease: malformed heartbeat')
end

local clock = redis.call('TIME')
local now = tonumber(clock[1]) * 1000 + math.floor(tonumber(clock[2]) / 1000)
local function ago(ms) return string.format('%d', now - ms) end

local gone = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ago(REMEMBER), 'LIMIT', 0, 100)
if says == '' then
  gone[#gone + 1] = node
else
  redis.call('ZADD', KEYS[1], ago(0), node)
  redis.call('HSET', KEYS[2], node, says)
  redis.call('ZADD', KEYS[3], ago(0), node)
  for _, key in ipairs(KEYS) do
    redis.call('PEXPIRE', key, REMEMBER)
  end
end
if gone[1] then
  redis.call('ZREM', KEYS[1], unpack(gone))
  redis.call('HDEL', KEYS[2], unpack(gone))
  redis.call('ZREM', KEYS[3], unpack(gone))
  redis.call('ZREMRANGEBYSCORE', KEYS[3], '-inf', ago(REMEMBER)) -- those that the first release took off KEYS[1]
end

local reply = {redis.call('ZCOUNT', KEYS[1], ago(life), '+inf'), redis.call('ZCOUNT', KEYS[3], ago(life), '+inf')}
if ARGV[4] == '1' then
  local beats = redis.call('ZRANGE', KEYS[1], 0, -1, 'WITHSCORES')
  for i = 1, #beats, 2 do
    reply[#reply + 1] = now - tonumber(beats[i + 1])
    reply[#reply + 1] = redis.call('HGET', KEYS[2], beats[i]) or '{}'
  end
end
return reply
