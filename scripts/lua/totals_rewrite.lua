-- Replaces the first elements of a hash tag's log, unless the log was rewritten since
-- the caller read it. What was appended meanwhile stays.
--
-- KEYS[1]   the log, and KEYS[2] the sorted set of tenants with a hash; see totals.lua
-- KEYS[3…]  the hashes of tenants that are active in the log, to keep for another TTL
-- ARGV      the stamp that was read; the text for a new stamp; the TTL in ms; how many
--           elements after the stamp to replace; the id of each of those tenants; and
--           then the new elements
-- Reply     1, or 0 if the stamp has changed

local ttl, replaced = ARGV[3], tonumber(ARGV[4])
if not tonumber(ttl) or not replaced then
  return redis.error_reply('ERR fairlease: malformed rewrite')
end
if redis.call('LINDEX', KEYS[1], '0') ~= ARGV[1] then
  return 0
end

local now = redis.call('TIME')[1]
for k = 3, #KEYS do
  if redis.call('PEXPIRE', KEYS[k], ttl) == 1 then
    redis.call('ZADD', KEYS[2], now, ARGV[k + 2])
  end
end
if KEYS[3] then
  redis.call('PEXPIRE', KEYS[2], ttl)
end

redis.call('LTRIM', KEYS[1], string.format('%d', replaced + 1), '-1')
for i = #ARGV, #KEYS + 3, -1 do
  redis.call('LPUSH', KEYS[1], ARGV[i])
end
if redis.call('EXISTS', KEYS[1]) == 1 then
  redis.call('LPUSH', KEYS[1], now .. ' ' .. ARGV[2])
  redis.call('PEXPIRE', KEYS[1], ttl)
end
return 1
