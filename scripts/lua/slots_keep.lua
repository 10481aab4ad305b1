-- The slots, part 3 of 6: kept slots. The node of a claim that is marked "kept" may
-- use the slot for one request after another without saying so. In every count it
-- is an ordinary claim, but it may be idle. So nothing is queued, refused, counted
-- or evicted because of it until its node has answered a recall. The node answers
-- by dropping the claim if it is idle, and by adopting it again if it is in use.
--
-- A kept claim is listed under its tenant's flow, for the tenant's caps, and under
-- the root, for the limits on all tenants. Scripts of the first release do not know
-- these lists, so an entry counts only while its claim exists.

-- No slot is kept for this long after a limit was full, which spares a tenant that is
-- often at its cap a recall each time. It is also the longest that keeping stops for a
-- deferred operation, and so must outlast the time between two tries of one.
local KEEP_PAUSE = 250
-- For a while after a limit was met, even if only by idle slots, slots are kept only up
-- to a part of it. Otherwise each node would keep enough for its own peak, and together
-- they would soon fill it again.
local TIGHT_LIFE, KEPT_PART = 10000, 0.75
-- A node that keeps slots calls ten times a second. After this long without a call it
-- may be dead, and its slots are taken to be in use.
local KEEPER_SILENCE = 1000

local function kept_list(f) return 'k\t' .. (f.name or 'meta') end
local function kept_place(c, f) return concat({kept_list(f), c.node, c.id}, '\t') end

local function over(used, limit) return limit > 0 and used > limit end

-- Reports whether a claim waits for the limits on all tenants, or one is exceeded.
local function crowded()
  return meta.children > 0 or meta.guarded > 0 or over(meta.in_flight, limits.max_in_flight) or
    over(meta.reads, limits.reads) or over(meta.writes, limits.writes) or over(meta.units, limits.units)
end

-- These report whether a claim would take more than the part of a limit that may be kept.
local function near(used, limit) return over(used, KEPT_PART * limit) end

local function near_cap(c, used, cap)
  used = used or {0, 0}
  return near(used[1] + 1, cap.requests) or near(used[2] + c.units, cap.units)
end

local function near_caps(c, f)
  return near_cap(c, f.used[c.surface], c.surface_cap) or c.class ~= '' and near_cap(c, f.used[c.class], c.class_cap)
end

local function near_limits(c)
  return near(meta.in_flight + 1, limits.max_in_flight) or near(meta.units + c.units, limits.units) or
    c.class ~= '' and near(meta[c.class] + 1, limits[c.class])
end

local function paused(f) return now < max(f.pause_ends or 0, f.deferred and f.deferred.ends or 0) end
local function tight(f) return now < (f.tight_ends or 0) end

-- Reports whether a claim that is about to be granted may be kept.
local function may_keep(c, f)
  return not (f.waiting > 0 or crowded() or paused(f) or paused(meta) or
    tight(f) and near_caps(c, f) or tight(meta) and near_limits(c))
end

local awaited = {} -- by flow: the result of its recall in this call

local function keep(c, f)
  c.kept, f.keeps, meta.keeps, awaited = true, true, true, {}
  join_line(kept_place(c, f))
  join_line(kept_place(c, meta))
end

local function idle_key(node, surface) return node .. '\t' .. surface end

-- Notes how many of the caller's kept slots on a surface are idle at this moment. It
-- decides nothing: snapshot_slots.lua takes them off the work in flight.
local function note_idle(op)
  if not state.get('t' .. op.tenant) then
    return
  end
  local f, samples = flow('t' .. op.tenant), {}
  for key, sample in pairs(f.idle_slots or {}) do
    samples[key] = now < sample.ends and sample or nil
  end
  local idle = op.idle
  samples[idle_key(call.node, idle.surface)] = {
    surface = idle.surface, class = idle.class, slots = idle.slots, ends = now + KEEPER_SILENCE}
  f.idle_slots = samples
end

local function unkeep(c, f)
  local sample = f.idle_slots and f.idle_slots[idle_key(c.node, c.surface)]
  if sample then
    sample.slots = max(0, sample.slots - 1)
  end
  awaited = {}
  leave_line(kept_place(c, f))
  leave_line(kept_place(c, meta))
end

-- Returns the nodes that keep slots under a flow. It reads one claim of each.
local function keepers(f)
  local nodes, from = {}, '[' .. kept_list(f) .. '\t'
  while true do
    local name = redis.call('ZRANGEBYLEX', LINES, from, '(' .. kept_list(f) .. '\n', 'LIMIT', 0, 1)[1]
    if not name then
      return nodes
    end
    local c = claims.get(tail(name))
    if c and c.kept then
      nodes[#nodes + 1], from = c.node, '(' .. kept_list(f) .. '\t' .. c.node .. '\n'
    else
      leave_line(name)
    end
  end
end

-- Recalls the kept slots under a flow, and reports whether an answer is to be expected.
local function recall(f)
  if f.keeps and awaited[f] == nil then
    local nodes = keepers(f)
    f.keeps, awaited[f] = nodes[1] and true, false
    for _, node in ipairs(nodes) do
      local receipt = state.get('n' .. node)
      notify_once(node, {status = 'recall', tenant = f.name and string.sub(f.name, 2)})
      if node == call.node or receipt and now - (receipt.at or 0) < KEEPER_SILENCE then
        awaited[f] = true
      end
    end
  end
  return awaited[f]
end

-- Ends keeping under a flow whose limit is full, and returns what recall does.
local function stop_keeping(f)
  f.pause_ends, f.tight_ends = now + KEEP_PAUSE, now + TIGHT_LIFE
  return recall(f)
end

-- Recalls the kept slots under a flow, and reports whether the operation with this id
-- has to be sent again. No more are kept there until the oldest such operation has
-- been, so each is decided in the end however busy the other nodes are.
local function defer(op, id, f, dimension)
  if not recall(f) or op.now then
    return false
  end
  local asked_at = now - (op.claim and op.claim.waited or 0)
  if not f.deferred or now >= f.deferred.ends or asked_at < f.deferred.asked_at then
    f.deferred = {id = id, asked_at = asked_at, ends = now + KEEP_PAUSE}
  end
  notify(call.node, {id = id, status = 'deferred', dimension = dimension})
  return true
end

-- Notes the arrival of an operation that may have been deferred under a flow.
local function resume(id, f)
  if f.deferred and f.deferred.id == id then
    f.deferred = nil
  end
end
