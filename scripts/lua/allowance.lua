-- Settles one node's use of an allowance, and prepays it some more.
--
-- KEYS[1]  a hash. Field "used" is what has been spent or prepaid in the period.
--          Each other field is a node's receipt: its last call's seq, grant and
--          overdraft, what it then held, and the time in seconds. Field "refund"
--          has the form of a receipt, whose grant is what was refunded to a counter
--          that had lost the charge.
-- ARGV     node, seq, limit, change, need, largest, extra, keep, floor, rebuild
--          and TTL in ms: the fields of Draw in internal/wire. Then the seq of
--          the node's last call that was answered, or 0.
-- Reply    grant, overdraft, used

local RECEIPT_LIFE = 86400 -- seconds; a node may be cut off for long, and is still charged once
local HELD_LIFE = 5        -- a live node reports or returns what it holds sooner
local MAX_USED = 4 * 10 ^ 15

local key, node = KEYS[1], ARGV[1]
local seq, limit, change = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local need, largest, extra = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local keep, floor, rebuild, ttl = tonumber(ARGV[8]), tonumber(ARGV[9]), ARGV[10], tonumber(ARGV[11])
if not (seq and limit and change and need and largest and extra and keep and floor and ttl) or ttl <= 0 then
  return redis.error_reply('ERR fairlease: malformed draw')
end

local min, max = math.min, math.max
local function read_receipt(text)
  local a, b, c, d, e = string.match(text, '^(%S+) (%S+) (%S+) (%S+) (%S+)')
  return {seq = tonumber(a), grant = tonumber(b), overdraft = tonumber(c), held = tonumber(d), at = tonumber(e)}
end

local now = tonumber(redis.call('TIME')[1])
local stored = redis.call('HMGET', key, 'used', node, 'refund')
local used, last = tonumber(stored[1] or '0'), stored[2] and read_receipt(stored[2])
if last and seq <= last.seq then
  return {last.grant, last.overdraft, used}
end

-- A node that is new here clears out old receipts. If it has drawn before,
-- Redis has lost its data, and the node's last view stands in.
local held = 0
if not last or rebuild == 'set' then
  local fields = stored[1] and redis.call('HGETALL', key) or {}
  for i = 1, #fields, 2 do
    local other = fields[i] ~= 'used' and fields[i] ~= node and read_receipt(fields[i + 1])
    if other and now - other.at > RECEIPT_LIFE then
      redis.call('HDEL', key, fields[i])
    elseif other and now - other.at <= HELD_LIFE then
      held = held + other.held
    end
  end
end
-- So it does after a failover that lost the node's latest receipt.
if (not last or last.seq < (tonumber(ARGV[12]) or 0)) and rebuild == '' then
  used = max(used, floor)
end
-- A refund can reach an empty counter before the node that knows of the charge
-- has restored it. It then waits for that node's first call.
local waiting = stored[3] and read_receipt(stored[3]).grant or 0
local refund = waiting
if rebuild ~= '' then
  refund = 0 -- the ledger has it
elseif not last then
  change, refund = change - refund, 0
end
if rebuild == '' then
  refund = refund + max(0, -(used + change))
end
if refund ~= waiting then
  redis.call('HSET', key, 'refund', string.format('0 %d 0 0 %d', refund, now))
end
used = min(max(0, used + change), MAX_USED)
if rebuild == 'raise' then
  used = max(used, floor)
elseif rebuild == 'set' then
  used = floor + held
end

-- The request that takes the last unit may take more than is left. Chunks
-- shrink as the allowance runs out, so that little is stranded at the end.
local left = max(0, limit - used)
local grant, overdraft = min(need, left), 0
if need > left and (left > 0 or keep > 0 and used == limit) then
  overdraft = max(0, min(largest - 1, need - left))
end
grant = grant + overdraft + min(extra, math.floor((left - grant) / 8))
used = used + grant

redis.call('HSET', key, 'used', string.format('%d', used),
  node, string.format('%d %d %d %d %d', seq, grant, overdraft, keep + max(0, grant - need), now))
redis.call('PEXPIRE', key, ARGV[11])
return {grant, overdraft, used}
