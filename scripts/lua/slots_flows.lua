-- The slots, part 2 of 6: who is furthest behind. This mirrors flow.go in
-- internal/gate/fairqueue, which gives the reasons.

local FIRST_ESTIMATE, MAX_STEP, MAX_REFRESHES, IDLE_LIFE = 50, 1000000000, 8, 60000

-- Returns a flow in order to change it. The root's name is "meta".
local function flow(name) return state.put(name, state.get(name)) end

local function accrue(f)
  if not limits.by_cost then
    f.served = f.served + f.running * (meta.contended - f.accrued_at) / f.weight
  end
  f.accrued_at = meta.contended
end

local function place(f)
  f.listed = concat({'f', f.parent, format('%028.9f', f.served + f.promised / f.weight), next_seq(), f.name}, '\t')
  join_line(f.listed)
end

local function list(f)
  while f ~= meta and not f.listed do
    local parent = flow(f.parent)
    accrue(f)
    f.served = max(f.served, parent.floor)
    place(f)
    parent.children = parent.children + 1
    f = parent
  end
end

local function unlist(f)
  while f ~= meta and f.listed and f.children == 0 do
    local parent = flow(f.parent)
    leave_line(f.listed)
    f.listed, parent.children = nil, parent.children - 1
    f = parent
  end
end

local function rerank(f)
  if f.listed then
    leave_line(f.listed)
    place(f)
  end
end

local function pick()
  local name, f = 'meta', meta
  while f.children > 0 do
    for refreshes = 0, MAX_REFRESHES do
      f = flow(tail(line('f\t' .. name, 1)[1]))
      if refreshes == MAX_REFRESHES or limits.by_cost or f.running == 0 or f.accrued_at == meta.contended then
        break
      end
      accrue(f)
      rerank(f)
    end
    name = f.name
  end
  return f
end

local function start(c, f)
  c.promise = limits.by_cost and c.cost or f.estimate > 0 and f.estimate or FIRST_ESTIMATE
  c.promise = min(c.promise, MAX_STEP * f.weight)
  c.started_at, c.contended_at = now, meta.contended
  while f ~= meta do
    local parent = flow(f.parent)
    accrue(f)
    parent.floor = max(parent.floor, f.served)
    f.running, f.promised = f.running + 1, f.promised + c.promise
    rerank(f)
    f = parent
  end
end

local function stop(c, f, cost)
  if not c.kept then -- the life of a kept slot is not that of a job
    local held = now - c.started_at
    f.estimate = f.estimate == 0 and held or f.estimate + (held - f.estimate) / 4
  end
  local service = limits.by_cost and min(cost, MAX_STEP * f.weight) or max(0, meta.contended - c.contended_at)
  while f ~= meta do
    local parent = flow(f.parent)
    accrue(f)
    if limits.by_cost and meta.children > 0 then
      f.served = f.served + service / f.weight
    end
    if parent.children > 0 then
      parent.floor = parent.floor + min(service, c.promise) / (2 * parent.children * f.weight)
    end
    f.running = f.running - 1
    f.promised = f.running > 0 and max(0, f.promised - c.promise) or 0
    rerank(f)
    f = parent
  end
end

local function retire(f)
  while f ~= meta and f.running == 0 and f.waiting == 0 and f.passive == 0 and not f.idle do
    f.idle = true
    set_deadline(f.name, IDLE_LIFE)
    f = flow(f.parent)
  end
end

local function carry(f, sign)
  local g = state.get(f.parent) and flow(f.parent)
  if g and g ~= meta then
    accrue(g)
    g.running, g.waiting = g.running + sign * f.running, g.waiting + sign * f.waiting
    g.passive = g.passive + sign * f.passive
    g.promised = max(0, g.promised + sign * f.promised)
    rerank(g)
  end
  return g or meta
end

local function flow_on(name, parent, weight)
  local f = state.put(name, state.get(name) or {
    name = name, parent = parent, weight = weight, served = 0, promised = 0, accrued_at = 0, running = 0, waiting = 0,
    passive = 0, children = 0, floor = 0, estimate = 0, lanes = {}, used = {}})
  if f.idle then
    f.idle = nil
    clear_deadline(name)
  end
  if f.weight ~= weight then
    accrue(f)
    f.weight = weight
    rerank(f)
  end
  return f
end

-- Returns the claim's tenant, on the claim's terms.
local function tenant_flow(c)
  local parent = c.group == '' and 'meta' or flow_on('g' .. c.group, 'meta', c.group_weight).name
  local f = flow_on('t' .. c.tenant, parent, c.weight)
  if f.parent ~= parent then
    local listed = f.listed
    unlist(f)
    retire(carry(f, -1))
    f.parent, f.served, f.accrued_at = parent, 0, meta.contended
    carry(f, 1)
    if listed then
      list(f)
    end
  end
  return f
end
