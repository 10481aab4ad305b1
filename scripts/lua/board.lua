-- Marks the cells of busy pools, clears the marks that have ended, and reads the board.
--
-- KEYS[1]  a bitmap, with a bit for each cell
-- KEYS[2]  a sorted set of the marked cells, by the millisecond at which each mark ends
-- KEYS[3]  the bitmap's version: a time in microseconds, which changes with it
-- ARGV     1 to read; the version that the node has; and for each mark: its cell, and
--          how many ms it lasts
-- Reply    the version; then the bitmap, if the node reads and has another version

local CELLS = 65536
local MOST_CLEARED = 512 -- in one call; a mark that stays too long only costs calls
local LINGER = 10000     -- ms for which the keys outlive the last mark

local bits, marks, version_key = KEYS[1], KEYS[2], KEYS[3]
for i = 3, #ARGV, 2 do
  local cell = tonumber(ARGV[i])
  if not (cell and cell >= 0 and cell < CELLS and tonumber(ARGV[i + 1])) then
    return redis.error_reply('ERR fairlease: malformed mark')
  end
end

local clock = redis.call('TIME')
local micros = tonumber(clock[1]) * 1000000 + tonumber(clock[2])
local now = math.floor(micros / 1000)
local version = redis.call('GET', version_key)
local changed = not version

local ended = redis.call('ZRANGEBYSCORE', marks, '-inf', string.format('%d', now), 'LIMIT', 0, MOST_CLEARED)
for _, cell in ipairs(ended) do
  redis.call('SETBIT', bits, cell, 0)
  changed = true
end
if ended[1] then
  redis.call('ZREM', marks, unpack(ended))
end
if redis.call('EXISTS', marks) == 0 then
  -- This also mends a board whose sorted set was lost.
  if version or ended[1] then
    redis.call('DEL', bits, version_key)
  end
  if not ARGV[3] then
    return {'', ''}
  end
  changed = true
end

for i = 3, #ARGV, 2 do
  local cell, ends = ARGV[i], now + tonumber(ARGV[i + 1])
  if ends > tonumber(redis.call('ZSCORE', marks, cell) or 0) then
    redis.call('ZADD', marks, string.format('%d', ends), cell)
  end
  changed = redis.call('SETBIT', bits, cell, 1) == 0 or changed
end

if changed then
  version = string.format('%d', math.max(micros, tonumber(version or 0) + 1))
  redis.call('SET', version_key, version)
end
if changed or ARGV[3] then
  local last = tonumber(redis.call('ZRANGE', marks, -1, -1, 'WITHSCORES')[2])
  for _, key in ipairs(KEYS) do
    redis.call('PEXPIRE', key, string.format('%d', math.max(0, last - now) + LINGER))
  end
end

if ARGV[1] == '1' and ARGV[2] ~= version then
  return {version, redis.call('GET', bits) or ''}
end
return {version}
