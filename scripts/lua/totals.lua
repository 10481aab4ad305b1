-- Adds one node's numbered batch of counts to the cluster's totals, once.
--
-- KEYS[1]   the number of the last batch added for this node and hash tag
-- KEYS[2]   a sorted set of the hash tag's tenants that have a hash, by the second
--           last seen
-- KEYS[3]   the hash tag's log
-- KEYS[4…]  one hash of totals for each tenant in ARGV
-- ARGV      the batch's number; the TTL in ms; entries for the log, or ''; how many
--           ms ago their second 0 was; and then for each tenant: its id, how many
--           counts it has, and a field and an increment for each
-- Reply     the seconds since the log was begun or last rewritten; 0 without a log
--
-- A tenant's totals are its hash plus its entries in the log. The log is a list. Its
-- first element is a stamp: the second of the last rewrite, a space, and a text that
-- differs for each rewrite. Every other element is a Unix time in ms, a space, and
-- entries whose seconds count from that time. Only nodes read entries; wire.Entries
-- gives their form.
--
-- Increments stay strings: they may need all 63 bits, and a Lua number has 53.

local MAX_COUNT = '9223372036854775807'

local seq, ttl, entries, epochAge = tonumber(ARGV[1]), ARGV[2], ARGV[3], tonumber(ARGV[4])
if not seq or not tonumber(ttl) or not epochAge then
  return redis.error_reply('ERR fairlease: malformed tally')
end
if seq <= tonumber(redis.call('GET', KEYS[1]) or '0') then
  return 0
end
local stamp = redis.call('LINDEX', KEYS[3], '0')
redis.call('SET', KEYS[1], ARGV[1], 'PX', ttl)

local time = redis.call('TIME')
local now = time[1]
if entries ~= '' then
  if not stamp then
    redis.call('RPUSH', KEYS[3], now .. ' ' .. time[2])
  end
  local epoch = tonumber(now) * 1000 + math.floor(tonumber(time[2]) / 1000) - epochAge
  redis.call('RPUSH', KEYS[3], string.format('%d ', epoch) .. entries)
  redis.call('PEXPIRE', KEYS[3], ttl)
end

local seen, at = {}, 6
for k = 4, #KEYS do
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

if not stamp then
  return 0
end
return tonumber(now) - (tonumber(string.match(stamp, '^%d+')) or 0)
