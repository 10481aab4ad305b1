-- Starts each script of exact mode, which share these keys.
--
-- KEYS[1]  redis_rate's bucket: the time at which it is full again
-- KEYS[2]  the receipt for this call
-- KEYS[3]  the limit under which KEYS[1] was written: burst, units, and period in
--          seconds. A leading "+" marks the limit of a provisional call, in a way
--          that the first release can read.

local EPOCH = 1483228800 -- redis_rate counts seconds from the start of 2017
local RECEIPT_MS = 10000

-- A limit's interval is the seconds in which it refills one unit.
local function read_limit(text)
  local mark, burst, units, period = string.match(text, '^(%+?)(%S+) (%S+) (%S+)$')
  return {text = text, guessed = mark == '+', args = {burst, units, period},
    burst = tonumber(burst), interval = tonumber(period) / tonumber(units)}
end

local function stored_limit()
  local text = redis.call('GET', KEYS[3])
  return text and read_limit(text)
end

local function time_now()
  local clock = redis.call('TIME')
  return tonumber(clock[1]) - EPOCH + tonumber(clock[2]) / 1000000
end

local function set_bucket(now, refill)
  redis.call('SET', KEYS[1], string.format('%.7f', now + refill), 'EX', string.format('%d', math.ceil(refill) + 1))
end

-- A refund may let the bucket expire early. Its limit stays for as long as it
-- would have, to show that the bucket is full rather than lost.
local function keep_limit(limit)
  local ttl = math.max(redis.call('PTTL', KEYS[1]), redis.call('PTTL', KEYS[3]))
  if ttl > 0 then
    redis.call('SET', KEYS[3], limit.text, 'PX', string.format('%d', ttl))
  end
end

