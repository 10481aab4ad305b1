-- The slots, part 4 of 6: caps, the queue and the guards. This mirrors queue.go
-- and stages.go in internal/gate/fairqueue.

local NO_WAIT, FOR_CAPACITY = 0, 1
local MAX_PICKS = 500 -- in one call, so that raising a cap over a long queue does not block Redis

local function claim(id) return claims.get(id) and claims.put(id, claims.get(id)) end
local function flow_of(c) return flow('t' .. c.tenant) end

local function tell(c, status, dimension)
  notify(c.node, {id = c.id, status = status, dimension = dimension, kept = c.kept}, true)
end

local function exceeds(used, more, units, cap)
  used = used or {0, 0}
  return cap.requests > 0 and used[1] + more > cap.requests or cap.units > 0 and used[2] + units > cap.units
end

local function over_cap(f, c)
  return exceeds(f.used[c.surface], 1, c.units, c.surface_cap) and c.surface or
    c.class ~= '' and exceeds(f.used[c.class], 1, c.units, c.class_cap) and c.class
end

local function has_room() return limits.max_in_flight == 0 or meta.in_flight < limits.max_in_flight end

local function next_claim(f)
  local oldest
  for surface in pairs(f.lanes) do
    local c = claims.get(tail(line(concat({'l', f.name, surface}, '\t'), 1)[1]))
    if not over_cap(f, c) and (not oldest or c.turn < oldest.turn) then
      oldest = c
    end
  end
  return oldest and claim(oldest.id)
end

local function count_waiting(c, f, n)
  local lane = (f.lanes[c.surface] or 0) + n
  f.lanes[c.surface] = lane > 0 and lane or nil
  meta.waiting = meta.waiting + n
  while f ~= meta do
    f.waiting = f.waiting + n
    f = flow(f.parent)
  end
end

local function lane_place(c) return concat({'l', 't' .. c.tenant, c.surface, c.turn, c.id}, '\t') end
local function guard_place(c) return concat({'w', c.class, c.turn, c.id}, '\t') end
local function owner_place(c) return concat({'o', c.node, c.id}, '\t') end

local function enqueue(c, f)
  c.status, c.turn, c.queued = 'queued', next_seq(), true
  join_line(lane_place(c))
  count_waiting(c, f, 1)
  list(f)
end

local function dequeue(c, f)
  leave_line(lane_place(c))
  count_waiting(c, f, -1)
  if f.waiting == 0 then
    unlist(f)
  end
end

local function count_used(c, f, sign)
  local holder = f
  while c.passive and holder ~= meta do
    holder.passive = holder.passive + sign
    holder = flow(holder.parent)
  end
  meta.in_flight = meta.in_flight + (c.passive and 0 or sign)
  for _, name in ipairs({c.surface, c.class}) do
    local used = f.used[name] or {0, 0}
    f.used[name] = name ~= '' and used[1] + sign > 0 and {used[1] + sign, used[2] + sign * c.units} or nil
  end
end

local function take(c, f)
  c.turn = next_seq()
  count_used(c, f, 1)
  if not c.passive then
    start(c, f)
  end
end

local function over_guard(c)
  return c.class ~= '' and limits[c.class] > 0 and meta[c.class] >= limits[c.class] and c.class or
    limits.units > 0 and meta.units + c.units > limits.units and 'units'
end

local function count_guards(c, sign)
  if c.passive then
    return
  end
  if c.class ~= '' then
    meta[c.class] = meta[c.class] + sign
  end
  meta.units = meta.in_flight > 0 and meta.units + sign * c.units or 0
end

local function first_guarded(class)
  local id = meta.guarded > 0 and tail(line('w\t' .. class, 1)[1])
  return id and claims.get(id)
end

local function leave_guarded(c)
  leave_line(guard_place(c))
  meta.guarded = meta.guarded - 1
end

-- Once its node has heard of the grant, a permit with a ttl no longer depends on it.
local function detach(c)
  c.detached, c.epoch = true, meta.epoch
  leave_line(owner_place(c))
  set_deadline('p' .. c.id, c.ttl)
end

local function grant(c)
  c.status, c.granted_at = 'granted', now - c.held
  count_guards(c, 1)
  if c.ttl > 0 and c.node == call.node then
    detach(c)
  end
  tell(c, 'granted')
end

local function admit(c, f)
  take(c, f)
  local guard = over_guard(c)
  if c.passive or not guard then
    return grant(c)
  end
  c.status, c.queued, meta.guarded = 'guarded', true, meta.guarded + 1
  join_line(guard_place(c))
  notify(c.node, {id = c.id, status = 'guarded', dimension = guard, recalling = stop_keeping(meta) or nil}, true)
end

local picks_left = MAX_PICKS
local function dispatch()
  for _, class in ipairs({'reads', 'writes', ''}) do
    local c = first_guarded(class)
    while c and not over_guard(c) do
      leave_guarded(c)
      grant(claim(c.id))
      c = first_guarded(class)
    end
  end
  while meta.children > 0 and has_room() and picks_left > 0 do
    picks_left = picks_left - 1
    local f = pick()
    local c = next_claim(f)
    if c then
      dequeue(c, f)
      admit(c, f)
    else
      unlist(f)
    end
  end
end

local function enter(c)
  c.node, c.asked_at = call.node, now - c.held - c.waited
  claims.put(c.id, c)
  join_line(owner_place(c))
end

local function remove(c, cost)
  local f = flow_of(c)
  claims.put(c.id, false)
  if c.kept then
    unkeep(c, f)
  end
  if c.detached then
    clear_deadline('p' .. c.id)
  else
    leave_line(owner_place(c))
  end
  if c.status == 'queued' then
    dequeue(c, f)
  else
    count_used(c, f, -1)
    if c.status == 'guarded' then
      leave_guarded(c)
      cost = 0
    else
      count_guards(c, -1)
    end
    if not c.passive then
      stop(c, f, cost)
    end
  end
  if f.waiting > 0 then
    list(f)
  end
  retire(f)
end

local function acquire(op)
  local c = op.claim
  local f, known = tenant_flow(c), claim(c.id)
  if known then
    known.surface_cap, known.class_cap = c.surface_cap, c.class_cap
    tell(known, known.status)
    return known.status == 'queued' and list(f)
  end

  local obstacle = over_cap(f, c) or not c.passive and (not has_room() or meta.children > 0) and 'max_in_flight' or
    f.lanes[c.surface] and c.surface
  resume(c.id, f)
  resume(c.id, meta)
  -- A passive claim meets only the cap of a surface whose slots are never kept.
  local limit = not c.passive and (obstacle or over_guard(c))
  if limit then
    local limited = obstacle and obstacle ~= 'max_in_flight' and f or meta
    if defer(op, c.id, limited, limit) then
      limited.tight_ends = now + TIGHT_LIFE
      return retire(f)
    end
    stop_keeping(limited)
  end
  if not obstacle then
    enter(c)
    if op.keep and may_keep(c, f) then
      keep(c, f)
    end
    return admit(c, f)
  end
  if not c.passive and c.patience ~= NO_WAIT and (c.patience ~= FOR_CAPACITY or obstacle == 'max_in_flight') then
    if limits.max_queue == 0 or f.waiting < limits.max_queue - meta.waiting then
      enter(c)
      enqueue(c, f)
      return tell(c, 'queued', obstacle)
    end
    obstacle = 'max_queue'
  end
  retire(f)
  notify(call.node, {id = c.id, status = 'refused', dimension = obstacle})
end

local function adopt(c)
  -- A kept claim makes way for the request that is using its slot now.
  local was_kept = claims.get(c.id) and claims.get(c.id).kept
  if was_kept then
    remove(claims.get(c.id), 0)
  end
  local f, known = tenant_flow(c), claim(c.id)
  if not known then
    if over_cap(f, c) then
      stop_keeping(f) -- reuse would keep the tenant over its cap
    end
    enter(c)
    take(c, f)
    if was_kept then
      c.started_at = now - c.held
    end
  elseif known.status == 'queued' then
    dequeue(known, f)
    take(known, f)
  elseif known.status == 'guarded' then
    leave_guarded(known)
  elseif known.ttl == 0 and c.ttl > 0 then
    -- It has been granted, and only now is given its ttl.
    count_guards(known, -1)
  else
    return
  end
  if known then
    known.ttl, known.full_ttl, known.note, known.queued = c.ttl, c.full_ttl, c.note, c.queued
    known.held, known.asked_at = c.held, now - c.held - c.waited
  end
  grant(known or c)
end
