-- Reads tenants' work in flight. It writes nothing. Kept slots that their nodes last
-- saw idle are left out; see slots_keep.lua.
--
-- KEYS[1]  the state of the slots; see slots_state.lua
-- ARGV     a cursor; and one tenant, or nothing for the next page of all
-- Reply    the next cursor; then tenant, surface or class, and requests, for each pair

local page = ARGV[2] == '' and redis.call('HSCAN', KEYS[1], ARGV[1], 'MATCH', 't*', 'COUNT', 500) or
  {'0', {'t' .. ARGV[2], redis.call('HGET', KEYS[1], 't' .. ARGV[2]) or '{}'}}
local reply, fields = {page[1]}, page[2]
local now = cjson.decode(redis.call('HGET', KEYS[1], 'meta') or '{}').now
for i = 1, #fields, 2 do
  local f, idle = cjson.decode(fields[i + 1]), {}
  for _, sample in pairs(f.idle_slots or {}) do
    for _, name in ipairs(now < sample.ends and {sample.surface, sample.class} or {}) do
      idle[name] = (idle[name] or 0) + sample.slots
    end
  end
  for name, used in pairs(f.used or {}) do
    local n, requests = #reply, used[1] - (idle[name] or 0)
    if requests > 0 then
      reply[n + 1], reply[n + 2], reply[n + 3] = string.sub(fields[i], 2), name, string.format('%d', requests)
    end
  end
end
return reply
