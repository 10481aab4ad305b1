-- The slots, part 6 of 6: one node's call. It keeps the node alive, ends what
-- has expired, runs the node's operations in order, and returns its mail.
--
-- ARGV[1]  a SlotsCall of internal/wire, as JSON
-- ARGV[2]  the name of a node's bell, less the node's id. Bells have the hash
--          tag of KEYS, and are the only keys that are not declared.
-- Reply    the epoch; 1 if the node must state all its claims again; and the
--          events, as a JSON array

local NODE_LIFE = 7000         -- without a call; a crashed node's slots are back by then
local SILENCE, GRACE = 2000, 3000 -- after an outage, time for every node to call again
local CAP_LIFE = 1500          -- longer than the time between a node's calls
local KEY_TTL, BELL_TTL = '90000000', '10000' -- the first outlasts the longest permit

for _, op in ipairs(call.ops) do
  if not ops[op.op] then
    return redis.error_reply('ERR fairlease: unknown slots operation')
  end
end

local me = 'n' .. call.node
local receipt = state.get(me)
if receipt and call.seq <= receipt.seq then
  return {meta.epoch, receipt.lost, '[' .. receipt.events .. ']'} -- a call that was sent again
end
local lost = (not receipt or receipt.seq < call.ack or receipt.lost == 1 and receipt.seq > call.ack) and 1 or 0
if receipt and receipt.seq > call.ack and receipt.events ~= '' then
  events[1] = receipt.events -- the last reply never arrived
end
local mail = line('m\t' .. call.node, -1)
for _, name in ipairs(mail) do
  events[#events + 1] = tail(name)
  leave_line(name)
  local event = cjson.decode(tail(name))
  local c = event.status == 'granted' and claims.get(event.id)
  if c and c.ttl > 0 and not c.detached then
    detach(claim(c.id))
  end
end

-- After a failover to a replica that lagged, claims that have ended are back and
-- others are missing. The node states its own again before anyone is served, and
-- nothing expires until all nodes have had time to say what they settled.
if receipt and receipt.seq < call.ack then
  meta.epoch, meta.grace, picks_left = wall, now + GRACE, 0
  drop_claims(call.node, -1)
end

-- While nodes disagree on the capacity, the lowest holds. Otherwise one that has
-- not read its policy yet would let the whole queue through.
local cap = meta.cap
if cap and cap.node ~= call.node and now < cap.ends and (limits.max_in_flight == 0 or limits.max_in_flight > cap.slots) then
  limits.max_in_flight = cap.slots
else
  meta.cap = limits.max_in_flight > 0 and {slots = limits.max_in_flight, node = call.node, ends = now + CAP_LIFE} or nil
end

set_deadline(me, NODE_LIFE)
if call.cut_off and silence > SILENCE then
  meta.grace = now + GRACE
end
if now >= meta.grace then
  reap()
end
dispatch()
for _, op in ipairs(call.ops) do
  ops[op.op](op)
  dispatch()
end
-- A node of the first release waits and is refused without a recall.
if meta.keeps and (crowded() or first_release_called) then
  stop_keeping(meta)
end

local reply = concat(events, ',')
state.put(me, {seq = call.seq, lost = lost, events = reply, at = now})
bells[call.node] = call.leaving or picks_left == 0 -- lets its listener go, or has it call again
state.save()
claims.save()
for node, ring in pairs(bells) do
  if ring and redis.call('RPUSH', ARGV[2] .. node, '1') > 1 then
    redis.call('LPOP', ARGV[2] .. node)
  end
  if ring then
    redis.call('PEXPIRE', ARGV[2] .. node, BELL_TTL)
  end
end
for _, key in ipairs(KEYS) do
  redis.call('PEXPIRE', key, KEY_TTL)
end
return {meta.epoch, lost, '[' .. reply .. ']'}
