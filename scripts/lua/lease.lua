-- Charges one node's report to a pool, and answers with that node's next lease.
--
-- KEYS[1]  a hash. Field "pool" holds the true bucket and the sums over its
--          live leases. Each other field is named after a node, and holds its
--          lease and the receipt for its last report.
-- ARGV     node, seq, since, spent, owed, reconcile, view, keep, demand, rate,
--          burst, born, lag: the fields of Report in internal/wire.
-- Reply    tokens, pool, free, share, flow, period in ms, born: the fields of Lease.
--
-- Times are microseconds. Demands, shares and flows are whole millionths of the
-- rate, so that sums over leases stay exact.

local WHOLE = 1000000
local TIGHT = 200000       -- sync period while nodes compete for the pool
local RELAXED = 2000000    -- longest sync period with a flow
local QUIET = 8000000      -- sync period of a node that uses a sliver of the rate
local SURGE = 30000        -- of the whole rate; lasts a node from one early report to the next
local RECEIPT = 10000000   -- how long a re-sent report is recognised
local MAX_LAG = 30000000   -- of a node's reports, for which its lease waits
local SWEEP_REST = 100     -- for each entry; some thirty times what it costs to sweep
local CLOCK_STEP = 5000000 -- a longer step back is another server's clock
local MAX_TTL_MS = 400 * 86400 * 1000

local key, node = KEYS[1], ARGV[1]
local seq, since = tonumber(ARGV[2]), tonumber(ARGV[3])
local spent, owed = tonumber(ARGV[4]), tonumber(ARGV[5])
local reconcile, view = ARGV[6] == '1', tonumber(ARGV[7])
local keep, demand = tonumber(ARGV[8]), tonumber(ARGV[9])
local rate, burst = tonumber(ARGV[10]), tonumber(ARGV[11])
local born, lag = tonumber(ARGV[12]), tonumber(ARGV[13])
if not (seq and since and spent and owed and view and keep and demand and rate and burst and born and lag)
    or not (spent == spent and owed >= 0 and keep >= 0 and demand >= 0 and rate > 0 and burst >= 1) then
  return redis.error_reply('ERR fairlease: malformed lease report')
end

local min, max, floor, format = math.min, math.max, math.floor, string.format
local EIGHT = '^(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+)'

local function read_pool(text)
  local a, b, c, d, e, f, g, h, i, j = string.match(text, EIGHT .. ' (%S+) (%S+)')
  return {level = tonumber(a), at = tonumber(b), rate = tonumber(c), burst = tonumber(d), sweep = tonumber(e),
    nodes = tonumber(f), held = tonumber(g), flow = tonumber(h), demand = tonumber(i), born = tonumber(j)}
end

local function read_entry(text)
  local a, b, c, d, e, f, g, h = string.match(text, EIGHT)
  return {seq = tonumber(a), since = tonumber(b), spent = tonumber(c), owed = tonumber(d),
    expires = tonumber(e), held = tonumber(f), flow = tonumber(g), demand = tonumber(h)}
end

local function entry_text(e)
  return format('%d %d %d %d %d %d %d %d', e.seq, e.since, e.spent, e.owed, e.expires, e.held, e.flow, e.demand)
end

-- Adds an entry's lease to the pool's sums, or with sign -1 takes it out. An
-- entry without demand is only a receipt.
local function count(pool, e, sign)
  if e.demand > 0 then
    pool.nodes, pool.held = pool.nodes + sign, pool.held + sign * e.held
    pool.flow, pool.demand = pool.flow + sign * e.flow, pool.demand + sign * e.demand
  end
end

-- Ends expired leases, drops old receipts and sums the other nodes afresh. It
-- is the only step whose cost grows with the number of nodes, so it rests in
-- proportion: in a large fleet some lease is always about to expire.
local function sweep(pool, now, shift)
  pool.nodes, pool.held, pool.flow, pool.demand, pool.sweep = 0, 0, 0, 0, now + RECEIPT
  local fields = redis.call('HGETALL', key)
  for i = 1, #fields, 2 do
    local other = fields[i]
    if other ~= 'pool' and other ~= node then
      local e = read_entry(fields[i + 1])
      e.expires = e.expires + shift
      local expired = e.expires <= now
      if expired and e.demand == 0 then
        redis.call('HDEL', key, other)
      else
        if expired then
          e.held, e.flow, e.demand, e.expires = 0, 0, 0, now + RECEIPT
        end
        if expired or shift ~= 0 then
          redis.call('HSET', key, other, entry_text(e))
        end
        count(pool, e, 1)
        pool.sweep = min(pool.sweep, e.expires)
      end
    end
  end
  pool.sweep = max(pool.sweep, now + #fields / 2 * SWEEP_REST)
end

local clock = redis.call('TIME')
local now = tonumber(clock[1]) * 1000000 + tonumber(clock[2])
local stored = redis.call('HMGET', key, 'pool', node)
local pool = stored[1] and read_pool(stored[1]) or
  {level = burst, at = now, rate = rate, burst = burst, sweep = now + RECEIPT, born = now,
    nodes = 0, held = 0, flow = 0, demand = 0}
local last = stored[2] and read_entry(stored[2])

if last and seq < last.seq then
  return {'0', '0', '0', 0, 0, 0, 0} -- overtaken by a newer report; nobody waits for this reply
end

-- Refill under the limit that was in force, so that a new limit mints nothing.
local shift = 0
if now < pool.at - CLOCK_STEP then
  shift = now - pool.at
else
  now = max(now, pool.at)
end
local level = min(pool.level + max(0, now - pool.at) * pool.rate / 1000000, pool.burst, burst)
if level < 0 and rate < pool.rate then
  level = level * rate / pool.rate -- a lower rate does not prolong a debt
end

-- From here on, the pool's sums cover the other nodes alone.
if now >= pool.sweep or shift ~= 0 then
  sweep(pool, now, shift)
elseif last then
  count(pool, last, -1)
end

-- Charge what no earlier report carried. An outage never puts the pool in debt.
local paid = last and last.since == since and last or {spent = 0, owed = 0}
level = min(level - (spent - paid.spent), burst)
level = max(min(level, 0), level - max(0, owed - paid.owed))

-- The node knows of spending that the pool may not: after an outage, or when
-- Redis has lost its data.
if (reconcile or born ~= 0 and born ~= pool.born) and (not last or seq > last.seq) then
  level = min(level, view)
end

local free = level - pool.held
local mine = {seq = seq, since = since, spent = spent, owed = max(owed, paid.owed),
  expires = now + RECEIPT, held = 0, flow = 0, demand = 0}
local tokens, share, period = 0, 0, 0

if demand > 0 then
  lag = min(lag, MAX_LAG)
  mine.demand = min(math.ceil(demand / rate * WHOLE), WHOLE * WHOLE)
  local nodes, total = pool.nodes + 1, pool.demand + mine.demand
  if total < WHOLE then
    share = (mine.demand + (WHOLE - total) / nodes) / WHOLE
  else
    share = mine.demand / total
  end
  mine.flow = max(0, min(floor(share * WHOLE), WHOLE - pool.flow))

  -- The last quarter of the pool goes by need, so that the nodes which traffic
  -- has just left do not sit on what the next one needs.
  local spare = max(0, free - level / 4)
  if free < 1 then
    tokens = free * share -- its part of the debt, or of the unit to come
  else
    local surge = min(rate * SURGE / 1000000, level / (8 * nodes)) -- for all, half of that quarter
    local need = max(demand * 2 * (TIGHT + lag) / 1000000, surge, free / (4 * nodes))
    tokens = max(1, min(free / 2, max(level * share / 2, level / (4 * nodes)), max(spare, need)))
  end

  -- A node that reports rarely spends its flow unseen, so a long period must be
  -- backed by spare tokens, which the node then holds as well.
  local flow, backing = rate * mine.flow / WHOLE / 1000000, 0
  local plenty = level > burst / 2 and total < WHOLE and free > max(tokens, 1)
  local few, used = min(tokens, level / (4 * nodes)), demand * QUIET / 1000000
  period = TIGHT
  if plenty and last and last.demand > 0 and used <= min(rate / 4, few / 2) then
    -- A few tokens last this node for long, and it reports early if they do not.
    tokens, mine.flow, period = few, 0, QUIET
  elseif plenty then
    period = max(TIGHT, min(RELAXED, burst / rate / 4 * 1000000))
    backing = min(flow * (period - TIGHT), max(0, spare - tokens))
    period = flow > 0 and TIGHT + backing / flow or period
  elseif level < 1 then
    period = max(TIGHT, min(RELAXED, (1 - level) / rate * 1000000)) -- nothing to hand out before then
  end
  period = floor(period + 0.5)

  -- Until this reply arrives, the node may still spend what it keeps. Fractions
  -- are not held: nodes that each held one could never make a whole unit.
  mine.held = floor(max(0, tokens + backing, keep, last and last.seq == seq and last.held or 0))
  mine.expires = now + 2 * (period + lag)
  count(pool, mine, 1)
end

redis.call('HSET', key, node, entry_text(mine), 'pool',
  format('%.9f %d %s %s %d %d %d %d %d %d', level, now, ARGV[10], ARGV[11],
    min(pool.sweep, mine.expires), pool.nodes, pool.held, pool.flow, pool.demand, pool.born))
-- A missing pool reads as full, so the key may go once it would be.
redis.call('PEXPIRE', key, format('%d', floor(min((burst - level) / rate * 1000 + RECEIPT / 1000, MAX_TTL_MS))))

return {format('%.9f', tokens), format('%.9f', level), format('%.9f', free),
  floor(share * WHOLE), mine.flow, floor(period / 1000), pool.born}
