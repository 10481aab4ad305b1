-- The slots, part 5 of 6: the operations that a node may ask for, and the ending
-- of what has expired.

local EARLY_LIFE, MAX_EARLY, TENANT_EARLY = 600000, 100000, 2000
local BURIED_LIFE = 600000     -- for the node that issued the permit to call again
local MAX_REAPED = 500         -- in one call

-- Marks a permit as settled, for a node that cannot tell by the epoch.
local function bury(id)
  state.put('b' .. id, {true})
  set_deadline('b' .. id, BURIED_LIFE)
end

-- Tells the caller if a permit is buried.
local function buried(id)
  if state.get('b' .. id) then
    notify(call.node, {id = id, status = 'gone'})
    return true
  end
end

-- Ends a permit that has a ttl. The caller hears how, to settle it: exactly one
-- node does. The node that issued it hears that it is gone.
local function finish(c, how, actual, cost)
  remove(c, cost or c.cost)
  notify(call.node, {id = c.id, status = 'ended', how = how, note = c.note, actual = actual, queued = c.queued,
    waited = math.floor(c.granted_at - c.asked_at + 0.5), held = math.floor(now - c.granted_at + 0.5)})
  notify(c.node, {id = c.id, status = 'gone'})
  if c.epoch ~= meta.epoch then
    bury(c.id)
  end
end

local function permit(id)
  local c = claims.get(id)
  return c and c.detached and c
end

-- Returns how many early releases a tenant has, after adding so many.
local function count_early(tenant, more)
  local n = (state.get('e' .. tenant) or {0})[1] + more
  state.put('e' .. tenant, n > 0 and {n})
  meta.early = meta.early + more
  return n
end

local function forget_early(name)
  count_early(state.get(name).tenant, -1)
  state.put(name, false)
  clear_deadline(name)
end

local function drop_claims(node, most)
  local owned = line('o\t' .. node, most)
  for _, name in ipairs(owned) do
    local c = claims.get(tail(name))
    remove(c, c.cost)
  end
  return #owned
end

-- Drops a node and its claims, or as many as there is time for.
local function drop_node(node)
  state.put('n' .. node, false)
  if drop_claims(node, MAX_REAPED) < MAX_REAPED then
    clear_deadline('n' .. node)
    redis.call('ZREMRANGEBYLEX', LINES, '[m\t' .. node .. '\t', '(m\t' .. node .. '\n')
  end
end

local function reap()
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', DEADLINES, '-inf', format('%.3f', now), 'LIMIT', 0, MAX_REAPED)) do
    local kind, id = string.sub(name, 1, 1), string.sub(name, 2)
    if kind == 'n' then
      drop_node(id)
    elseif kind == 'p' then
      finish(permit(id), 'expired')
    elseif kind == 'r' then
      forget_early(name)
    else
      state.put(name, false)
      clear_deadline(name)
    end
  end
end

local ops = {acquire = acquire, idle = note_idle}

function ops.adopt(op)
  local c, early = op.claim, state.get('r' .. op.claim.id)
  if c.ttl > 0 and op.epoch == meta.epoch and not claims.get(c.id) then
    return notify(call.node, {id = c.id, status = 'gone'}) -- it has ended since the node last heard
  elseif c.ttl > 0 and buried(c.id) then
    return ops.drop(c)
  end
  adopt(c)
  if early and permit(c.id) then
    forget_early('r' .. c.id)
    finish(permit(c.id), 'released', early.actual, early.cost)
  end
end

function ops.drop(op)
  if claims.get(op.id) then
    remove(claims.get(op.id), op.cost or claims.get(op.id).cost)
  end
end

-- A node that granted a claim by itself in an outage may end it while it still
-- waits here. That node settles it.
local function ended_elsewhere(op)
  local c = claims.get(op.id)
  if c and not c.detached and c.node == call.node then
    remove(c, 0)
    return true
  end
end

function ops.release(op)
  if permit(op.id) then
    finish(permit(op.id), 'released', op.actual, op.cost)
  elseif not ended_elsewhere(op) and not buried(op.id) and not state.get('r' .. op.id) and
      meta.early < MAX_EARLY and count_early(op.tenant, 0) < TENANT_EARLY then
    -- The node that issued it may not have told us yet.
    state.put('r' .. op.id, {tenant = op.tenant, actual = op.actual, cost = op.cost})
    set_deadline('r' .. op.id, EARLY_LIFE)
    count_early(op.tenant, 1)
  end
end

-- A permit that was settled in writes that Redis has lost must not end again. It
-- may be back already, or the node that issued it may be about to state it.
function ops.bury(op)
  local c = permit(op.id)
  if c then
    remove(c, c.cost)
    notify(c.node, {id = c.id, status = 'gone'})
  end
  bury(op.id)
end

function ops.renew(op)
  local c = permit(op.id)
  if c then
    local event = {id = c.id, status = 'renewed', ttl = op.ttl or c.full_ttl}
    set_deadline('p' .. c.id, event.ttl)
    notify(call.node, event)
    if c.node ~= call.node then
      notify(c.node, event)
    end
  end
end

function ops.check(op)
  if not ended_elsewhere(op) and not buried(op.id) and permit(op.id) then
    notify(call.node, {id = op.id, status = 'alive'})
  end
end

-- Defers an operation that must not take a tenant's idle slots for work, and reports
-- whether it did.
local function deferred_for_count(op, tenant)
  local f = state.get('t' .. tenant)
  if f and (f.keeps or f.deferred) then
    resume(op.id, flow(f.name))
    return defer(op, op.id, f)
  end
end

function ops.count(op)
  if deferred_for_count(op, op.tenant) then
    return
  end
  local used = {}
  for name, n in pairs((state.get('t' .. op.tenant) or {used = {}}).used) do
    used[#used + 1] = {name = name, requests = n[1], units = format('%d', n[2])}
  end
  notify(call.node, {id = op.id, status = 'counted', used = used[1] and used})
end

-- A claim that was kept has a later turn than the start of its work.
local function newer(a, b)
  local a_began, b_began = a.started_at or a.granted_at, b.started_at or b.granted_at
  return a_began > b_began or a_began == b_began and a.turn > b.turn
end

-- The one operation that reads every claim. Operators ask for it, rarely.
function ops.evict(op)
  local like, held, evicted = op.claim, {}, 0
  if deferred_for_count(op, like.tenant) then
    return
  end
  claims.save()
  local quoted = cjson.encode(like.tenant)
  for _, text in ipairs(redis.call('HVALS', CLAIMS)) do
    local c = string.find(text, quoted, 1, true) and claims.get(cjson.decode(text).id)
    if c and c.tenant == like.tenant and c.status == 'granted' and (c.ttl == 0 or c.detached) then
      held[#held + 1] = c
    end
  end
  table.sort(held, newer)
  for _, c in ipairs(held) do
    local used = flow_of(c).used
    if op.all or c.surface == like.surface and exceeds(used[c.surface], 0, 0, like.surface_cap) or
        c.class == like.class and c.class ~= '' and exceeds(used[c.class], 0, 0, like.class_cap) then
      tell(c, 'evicted')
      if c.ttl > 0 then
        finish(c, 'evicted')
      else
        remove(c, c.cost)
      end
      evicted = evicted + 1
    end
  end
  notify(call.node, {id = op.id, status = 'counted', evicted = evicted})
end
