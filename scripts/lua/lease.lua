-- Charges one node's report to a pool, pays for the callers that wait on that
-- node, and answers with its next lease. docs/architecture.md explains the rules.
--
-- KEYS[1]  a hash. Field "pool" holds the true bucket and the sums over its
--          live leases. Each other field is named after a node, and holds its
--          lease and the receipt for its last report.
-- ARGV     node, seq, since, spent, owed, reconcile, view, keep, demand, rate,
--          burst, born, lag, refunded, want, wish, flow cost, provisional, quiet,
--          quiet for, limit for: the fields of Report in internal/wire.
-- Reply    tokens, pool, free, share, flow, period in ms, born, refunded, life in
--          ms, paid, reserve, rate, burst, last, flooded, busy for in ms, and
--          then the nodes to recall: the fields of Lease.
--
-- Times are microseconds. Demands, shares and flows are whole millionths of the
-- rate, so that sums over leases stay exact.
--
-- The first release's script shares these hashes. It reads the first ten values
-- of a pool and the first eight of an entry, and drops the others when it writes.
-- lease_first.lua writes a dash in place of the others.

local WHOLE, SECOND = 1000000, 1000000

local TIGHT = 200000       -- the period of a flow, which is unseen for so long; the slack covers that
local RELAXED = 2000000    -- the longest period of a flow, and of a node's first lease
local LONGEST = 8000000    -- the longest of all; its lease ends within RECEIPT, the least that a pool lives
local RECEIPT = 10000000   -- how long a re-sent report is recognised
local GRACE = RECEIPT - LONGEST -- a lease lasts a second period, up to this long, in case its renewal is late
local LAGS = 2             -- and so many times its report's lag: once for each period
local MAX_LAG = 30000000   -- of a node's reports, for which its lease waits
local RECALL = 100000      -- for a holder to hear of a recall and report: two slow round trips
local UPGRADED = 60000000  -- without the first release's script, before reserves are given: it cannot recall them
local POLICY_LAG = SECOND  -- for a change of limit to reach every node
local SWEEP_REST = 100     -- for each entry; some thirty times what it costs to sweep
local CLOCK_STEP = 5000000 -- a longer step back is another server's clock
local MAX_TTL = 400 * 86400 * SECOND -- over a year, the longest that a limit is likely to span
local WRAP = 2 ^ 52        -- keeps a running sum exact in a double

-- The floor leaves a tenth of the burst for what the pool cannot know. Tokens
-- count against that twice: while they are held, and when their spending is
-- reported after the refill that would have paid for it. The overdraft takes up
-- part of the first, so a shallow pool can lend more.
local LENDABLE, MOST_LENDABLE = 0.04, 0.08 -- of the burst
local LENDABLE_SPAN = TIGHT / 2 -- of the rate, beyond LENDABLE: tokens count twice against the overdraft too
local UNASKED = 0.75       -- of that may be lent to nodes on which nobody waits; the rest is for the next burst
local UNRESERVED = 2       -- times what is lendable stays free of reserves, so that a new one is not recalled at once
local HEADROOM = 2         -- a lease has tokens for so many times the node's demand
local SURGE = 0.125        -- and at least this of its part of what is lendable, so that a surge need not wait
local SATURATED = 0.9      -- the demand, as a part of the rate, from which flows are given
local FLOW_DEPTH = 16      -- the requests that a pool must hold, or flows would overflow it by rounding
local FLOW_PERIODS = 4     -- the periods of refill that it must hold, since flows lag behind a flood that moves
local EARLY = 15000        -- so much before a unit is whole, a caller gets it: messages take uneven times
local MOST_EARLY = 0.5     -- of a unit

local QUIET_PART = 1 / 8   -- of the rate, which nodes may admit without a report while the pool is not busy
local BUSY_AFTER = SECOND  -- how long the rest of the rate must fall behind for it to be; the slack covers that

-- Adding 0 reads a number in a third of the time that tonumber takes.
local key, node, seq, since, spent, owed = KEYS[1], ARGV[1], ARGV[2] + 0, ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0
local reconcile, view, keep, demand = ARGV[6] == '1', ARGV[7] + 0, ARGV[8] + 0, ARGV[9] + 0
local rate_text, burst_text = ARGV[10], ARGV[11]
local rate, burst = rate_text + 0, burst_text + 0
local born, lag, refunded = ARGV[12] + 0, ARGV[13] + 0, ARGV[14] + 0
local want, wish, flow_cost = ARGV[15] + 0, ARGV[16] + 0, ARGV[17] + 0
local provisional, quiet, quiet_for = ARGV[18] == '1', ARGV[19] + 0, ARGV[20] + 0
local limit_for = ARGV[21] + 0
if not (spent == spent and owed >= 0 and keep >= 0 and demand >= 0 and rate > 0 and burst >= 1
    and want >= 0 and wish >= 0 and flow_cost >= 0) then
  return redis.error_reply('ERR fairlease: malformed lease report')
end

local min, max, floor, format = math.min, math.max, math.floor, string.format

local clock = redis.call('TIME')
local now = clock[1] * SECOND + clock[2]

-- Beside the bucket and the sums over its leases, a pool has:
--   refunded   the sum of all refunds, which raise the level above nodes' views
--   outlive    when the lowest view that a node may have of it is full again
--   debt_rate  the highest rate that its present debt has had, if that was lowered
--   hidden     the part of that debt which the lower rate hides
--   guessed    whether its limit comes from a provisional report
--   mixed_at   when the first release's script was last seen to have written it
--   full_at    when it was last seen full, so that its refill overflowed
--   used_from, used_to    the stretch of that overflow which has paid for quiet spending
--   behind_from, behind_to    the stretch in which its charges are ahead of the refill
--              that quiet nodes leave
local function read_pool(text)
  local a, b, c, d, e, f, g, h, i, j, rest = string.match(text, '^(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) ?(.*)')
  local k, l, m, n, o, p, q, r, s, t, u, v = string.match(rest, '^(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+)')
  return {level = a + 0, at = b + 0, rate_text = c, burst_text = d, rate = c + 0, burst = d + 0,
    sweep = e + 0, nodes = f + 0, held = g + 0, flow = h + 0, demand = i + 0,
    born = j + 0, reserved = (k or 0) + 0, refunded = (l or 0) + 0, outlive = (m or 0) + 0,
    debt_rate = n or '0', guessed = o == '1', mixed_at = (p or rest == '-' and 0 or now) + 0, hidden = (q or 0) + 0,
    full_at = (r or now) + 0, used_from = (s or 0) + 0, used_to = (t or 0) + 0,
    behind_from = (u or now) + 0, behind_to = (v or now) + 0}
end

local function new_pool()
  return {level = burst, at = now, rate = rate, burst = burst, sweep = now + RECEIPT, nodes = 0, held = 0, flow = 0,
    demand = 0, born = now, reserved = 0, refunded = 0, outlive = 0, debt_rate = '0', hidden = 0,
    guessed = provisional, mixed_at = 0, full_at = now, used_from = 0, used_to = 0, behind_from = now, behind_to = now}
end

-- Of what an entry holds, reserved is the part that can be recalled.
local function read_entry(text)
  local a, b, c, d, e, f, g, h, i = string.match(text, '^(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) ?(%S*)')
  return {seq = a + 0, since = b + 0, spent = c + 0, owed = d + 0, expires = e + 0,
    held = f + 0, flow = g + 0, demand = h + 0, reserved = i == '' and 0 or i + 0}
end

local function entry_text(e)
  return format('%d %d %d %d %d %d %d %d %d', e.seq, e.since, e.spent, e.owed, e.expires, e.held, e.flow, e.demand, e.reserved)
end

local stored = redis.call('HMGET', key, 'pool', node)
local pool = stored[1] and read_pool(stored[1]) or new_pool()
local last = stored[2] and read_entry(stored[2])

-- Adds an entry's lease to the pool's sums, or with sign -1 takes it out. An
-- entry without demand is only a receipt.
local function count(e, sign)
  if e.demand > 0 then
    pool.nodes, pool.held = pool.nodes + sign, pool.held + sign * e.held
    pool.flow, pool.demand = pool.flow + sign * e.flow, pool.demand + sign * e.demand
    pool.reserved = max(0, pool.reserved + sign * e.reserved)
  end
end

-- Ends expired leases, drops old receipts and sums the other nodes afresh. It
-- is the only step whose cost grows with the number of nodes, so it rests in
-- proportion: in a large fleet some lease is always about to expire.
--
-- If it is given a list, it also recalls all reserves: their leases end soon,
-- and their nodes are added to the list.
local function sweep(shift, recalled)
  pool.nodes, pool.held, pool.flow, pool.demand, pool.reserved, pool.sweep = 0, 0, 0, 0, 0, now + RECEIPT
  local fields = redis.call('HGETALL', key)
  for i = 1, #fields, 2 do
    local other = fields[i]
    if other ~= 'pool' and other ~= node then
      local e = read_entry(fields[i + 1])
      local was = e.expires
      e.expires = was + shift
      if e.expires <= now and e.demand == 0 then
        redis.call('HDEL', key, other)
      else
        if e.expires <= now then
          e.held, e.flow, e.demand, e.reserved, e.expires = 0, 0, 0, 0, now + RECEIPT
        elseif recalled and e.reserved > 0 then
          e.expires = min(e.expires, now + RECALL)
          recalled[#recalled + 1] = other
        end
        if e.expires ~= was then
          redis.call('HSET', key, other, entry_text(e))
        end
        count(e, 1)
        pool.sweep = min(pool.sweep, e.expires)
      end
    end
  end
  pool.sweep = max(pool.sweep, now + #fields / 2 * SWEEP_REST)
end

-- Returns the pool's level at a time, under the limit of this call. It refills under
-- the limit that was in force, so that a new limit mints nothing.
local function refill(at)
  local level = min(pool.level + max(0, at - pool.at) * pool.rate / SECOND, pool.burst)
  if pool.guessed and not provisional then
    -- The old limit was never the tenant's. Only what was spent carries over.
    pool.guessed = false
    return max(burst - (pool.burst - level), min(level, 0))
  end
  if level >= 0 then
    pool.hidden, pool.debt_rate = 0, '0'
    return min(level, burst)
  end
  -- A lower rate does not prolong a debt, so it hides a part of it, which goes on
  -- being repaid at the old rate. A higher rate brings that part back, or nodes that
  -- disagree would wear the debt away in turns.
  local gap = pool.debt_rate - pool.rate
  pool.hidden = gap > 0 and max(0, pool.hidden - max(0, at - pool.at) * gap / SECOND) or 0
  local moved = 0
  if rate < pool.rate then
    moved = -level * (1 - rate / pool.rate)
    pool.debt_rate = gap > 0 and pool.debt_rate or pool.rate_text
  elseif gap > 0 then
    moved = -pool.hidden * min(1, (rate - pool.rate) / gap)
  end
  pool.hidden = pool.hidden + moved
  return level + moved
end

-- Returns the part of some quiet units that the pool must be charged, if they were
-- spent from the given time on.
--
-- Charged on time, they would have been repaid by refill that has overflowed instead.
-- So they queue for the refill between that time and full_at, behind the units of
-- other nodes, which have used it from used_from to used_to. What finds none is charged.
--
-- Some of that refill may not have overflowed, so this errs on the low side. That is
-- safe because a node never has more quiet units than its small bucket allows, and
-- busy_for leaves room for all of those.
local function unpaid(units, from)
  local need = units / rate * SECOND
  from = min(from, pool.full_at)
  if from + need <= pool.used_from then
    return 0
  elseif from > pool.used_to then
    pool.used_from, pool.used_to = from, from
  elseif from < pool.used_from then
    need, pool.used_from = need - (pool.used_from - from), from
  end
  local used = max(0, min(need, pool.full_at - pool.used_to))
  pool.used_to = pool.used_to + used
  return (need - used) * rate / SECOND
end

-- Notes what this call has taken, and returns for how long the pool is busy.
--
-- Suppose that quiet nodes spent all they may, so that only the rest of the refill
-- paid for the pool's charges. behind_from is when it began to owe, and behind_to when
-- it will have paid. If that stretch is short, the true bucket was full a moment ago,
-- and what nodes have not reported cannot add up. Otherwise the pool is busy.
local function busy_for(taken, missing)
  local per_unit = SECOND / (rate * (1 - QUIET_PART))
  local patience = max(BUSY_AFTER, SECOND / (rate * QUIET_PART)) -- until they can have spent a unit
  if pool.behind_to < now then
    pool.behind_from, pool.behind_to = now, now
  end
  local refilled = min(missing * per_unit, MAX_TTL)
  pool.behind_to = now + min(max(pool.behind_to - now + taken * per_unit, refilled), refilled + patience, MAX_TTL)
  return pool.behind_to - pool.behind_from > patience and pool.behind_to - now or 0
end

if last and seq < last.seq then
  return {'0', '0', '0', 0, 0, 0, 0, 0, 0, 0, 0, rate_text, burst_text, 0, 0, 0} -- overtaken; nobody waits for this reply
end
local repeated = last and seq == last.seq

-- A node that has not read the tenant's policy yet takes the pool's word for it.
local trusted = not provisional or pool.guessed
if not trusted then
  rate_text, burst_text, rate, burst = pool.rate_text, pool.burst_text, pool.rate, pool.burst
end

local shift = 0
if now < pool.at - CLOCK_STEP then
  shift = now - pool.at
  pool.outlive, pool.mixed_at = pool.outlive + shift, min(pool.mixed_at, now)
  pool.full_at, pool.used_from, pool.used_to = now, 0, 0
  pool.behind_from, pool.behind_to = pool.behind_from + shift, pool.behind_to + shift
else
  now = max(now, pool.at)
end

-- A quiet key tells the pool of a higher limit late, so that counts from when the node
-- got it. If another node has reported the lower one since, it gets time to follow.
local raised_at = now
if rate >= pool.rate and (rate > pool.rate or burst > pool.burst) then
  raised_at = min(now, now - limit_for > pool.at and now - limit_for or pool.at + POLICY_LAG)
end
local level = min(refill(raised_at) + (now - raised_at) * rate / SECOND, burst)
local refilled = level
if level >= burst then
  pool.full_at = now
end

-- From here on, the pool's sums cover the other nodes alone.
if now >= pool.sweep or shift ~= 0 then
  sweep(shift)
elseif last then
  count(last, -1)
end

-- Charge what no earlier report carried. An outage never puts the pool in debt.
local receipt = last and last.since == since and last or {spent = 0, owed = 0}
if not repeated then
  if quiet > 0 and receipt ~= last then
    level = level - unpaid(quiet, now - quiet_for)
  end
  local charge = spent - receipt.spent
  pool.refunded = (pool.refunded + max(0, -charge)) % WRAP
  level = min(level - charge, burst)
  level = max(min(level, 0), level - max(0, owed - receipt.owed))

  -- The node knows of spending that the pool may not: after an outage, or when
  -- Redis has lost its data.
  if trusted and born == pool.born and reconcile then
    level = min(level, view + max(0, pool.refunded - refunded))
  elseif trusted and born ~= pool.born and (reconcile or born ~= 0) then
    level = min(level, view)
  end
end

-- Pay for the callers that wait. They may overdraw what others hold, by the part
-- of the slack that flows are not using.
local lendable = min(MOST_LENDABLE * burst, LENDABLE * burst + rate * LENDABLE_SPAN / SECOND)
local overdraft = rate * TIGHT / SECOND * max(0, 1 - pool.flow / WHOLE)
local early = min(rate * EARLY / SECOND, MOST_EARLY)
local left = min(level, level - pool.held + overdraft)
local paid
if repeated then
  paid = last.spent - spent
else
  paid = max(0, min(want, floor(left + early)))
  level, left = level - paid, left - paid
end

local recalled = {}
if pool.reserved > 0 and (paid < want or level - pool.held < lendable) then
  sweep(0, recalled)
end

local free = level - pool.held
local mine = {seq = seq, since = since, spent = spent + paid, owed = max(owed, receipt.owed),
  expires = now + RECEIPT, held = 0, flow = 0, demand = 0, reserved = 0}
local tokens, reserve, share, period, life = 0, 0, 0, 0, 0

if demand > 0 or wish > 0 then
  lag = min(lag, MAX_LAG)
  -- Only a flood is weighed by its full size. One short burst says little.
  mine.demand = max(1, min(math.ceil(demand / rate * WHOLE), flow_cost > 0 and WHOLE * WHOLE or WHOLE))
  local total = pool.demand + mine.demand
  local part = mine.demand / total
  share = total < WHOLE and (mine.demand + (WHOLE - total) / (pool.nodes + 1)) / WHOLE or part

  -- A flow is for a flood on a drained pool, which may still show what the other
  -- flows have spent and not reported. It must bring a request a period.
  local drained = free < lendable + rate * TIGHT / SECOND and not recalled[1]
  local smooth = flow_cost <= min(share * rate * TIGHT / SECOND, burst / FLOW_DEPTH)
  if flow_cost > 0 and drained and smooth and total >= SATURATED * WHOLE then
    mine.flow = max(0, min(floor(share * WHOLE), WHOLE - pool.flow))
  end

  if mine.flow > 0 then
    tokens = free * share -- its part of what is free, or of the debt
    local shortest = min(TIGHT, burst / rate * SECOND / FLOW_PERIODS)
    period = max(shortest, min(RELAXED, (1 - level) / rate * SECOND)) -- in debt, there is nothing to share until then
  else
    local longest = last and last.demand > 0 and LONGEST or RELAXED
    local lent = pool.held - pool.reserved
    local most = want > 0 and min(left, lendable - lent) or min(part * min(free, lendable), UNASKED * lendable - lent)
    local need = demand > 0 and max(HEADROOM * demand * (longest + lag) / SECOND, SURGE * lendable / (pool.nodes + 1)) or 0
    tokens = floor(max(0, min(need, most)))
    if now - pool.mixed_at >= UPGRADED then
      reserve = floor(max(0, min(wish, free - tokens - UNRESERVED * lendable)))
    end
    period = reserve > 0 and LONGEST or max(TIGHT, min(longest, demand > 0 and tokens / demand * SECOND or 0))
  end
  period = floor(period + 0.5)
  life = period + min(period, GRACE) + LAGS * lag

  -- Until this reply arrives, the node may still spend what it keeps. If this is
  -- a copy of a report, it may also have the reply to the first.
  local kept = repeated and max(keep, last.held) or keep
  local lent = floor(max(0, tokens, last and min(kept, last.held - last.reserved) or 0))
  mine.held = max(lent + reserve, kept)
  mine.reserved = (reserve > 0 or last and last.reserved > 0) and mine.held - lent or 0
  mine.expires = max(now + life, repeated and last.demand > 0 and last.expires or 0)
  count(mine, 1)
end

local busy = busy_for(refilled - level, burst - level)

-- A missing pool reads as full, so the key may go once every node thinks it is.
pool.outlive = max(pool.outlive, now + floor(min((burst - level) / rate * SECOND, MAX_TTL)))
redis.call('HSET', key, node, entry_text(mine), 'pool',
  format('%.9f %d %s %s %d %d %d %d %d %d %d %d %d %s %d %d %.3f %d %d %d %d %d', level, now, rate_text, burst_text,
    min(pool.sweep, mine.expires), pool.nodes, pool.held, pool.flow, pool.demand, pool.born,
    pool.reserved, pool.refunded, pool.outlive, pool.debt_rate, pool.guessed and 1 or 0, pool.mixed_at, pool.hidden,
    pool.full_at, pool.used_from, pool.used_to, pool.behind_from, pool.behind_to))
redis.call('PEXPIRE', key, format('%d', floor((pool.outlive - now + RECEIPT) / 1000)))

return {format('%.9f', tokens), format('%.9f', level), format('%.9f', free), floor(share * WHOLE), mine.flow,
  floor(period / 1000), pool.born, pool.refunded, floor(life / 1000), paid, reserve, rate_text, burst_text,
  left + early - tokens < 1 and pool.reserved == mine.reserved and 1 or 0, pool.flow > 0 and 1 or 0,
  math.ceil(busy / 1000), unpack(recalled)}
