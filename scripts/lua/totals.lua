-- Adds one node's numbered batch of counts to the cluster's totals, once.
--
-- KEYS[1]   the number of the last batch added for this node and hash tag
-- KEYS[2]   a sorted set of the hash tag's tenants, by the second last seen
-- KEYS[3…]  one hash of totals for each tenant in the batch
-- ARGV      the batch's number, the TTL in ms, and then for each tenant: its id,
--           how many counts it has, and a field and an increment for each
-- Reply     1
--
-- Increments stay strings: they may need all 63 bits, and a Lua number has 53.

local MAX_COUNT = '9223372036854775807'

local seq, ttl = tonumber(ARGV[1]), ARGV[2]
if not seq or not tonumber(ttl) then
  return redis.error_reply('ERR fairlease: malformed tally')
end
if seq <= tonumber(redis.call('GET', KEYS[1]) or '0') then
  return 1
end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ttl)

local now = redis.call('TIME')[1]
local seen, at = {}, 4
for k = 3, #KEYS do
  local key, counts = KEYS[k], tonumber(ARGV[at])
  seen[#seen + 1] = now
  seen[#seen + 1] = ARGV[at - 1]
  redis.call('HSETNX', key, 'since', now)
  for i = at + 1, at + 2 * counts, 2 do
    local sum = redis.pcall('HINCRBY', key, ARGV[i], ARGV[i + 1])
    if type(sum) ~= 'number' or sum < 0 then
      redis.call('HSET', key, ARGV[i], MAX_COUNT) -- overflow: stay at the top
    end
  end
  redis.call('PEXPIRE', key, ttl)
  at = at + 2 + 2 * counts
end
if seen[1] then
  redis.call('ZADD', KEYS[2], unpack(seen))
  redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', string.format('%d', tonumber(now) - math.floor(tonumber(ttl) / 1000)))
  redis.call('PEXPIRE', KEYS[2], ttl)
end
return 1
