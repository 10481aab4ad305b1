-- Reads tenants' work in flight. It writes nothing.
--
-- KEYS[1]  the state of the slots; see slots_state.lua
-- ARGV     a cursor; and one tenant, or nothing for the next page of all
-- Reply    the next cursor; then tenant, surface or class, and requests, for each pair

local page = ARGV[2] == '' and redis.call('HSCAN', KEYS[1], ARGV[1], 'MATCH', 't*', 'COUNT', 500) or
  {'0', {'t' .. ARGV[2], redis.call('HGET', KEYS[1], 't' .. ARGV[2]) or '{}'}}
local reply, fields = {page[1]}, page[2]
for i = 1, #fields, 2 do
  for name, used in pairs(cjson.decode(fields[i + 1]).used or {}) do
    local n = #reply
    reply[n + 1], reply[n + 2], reply[n + 3] = string.sub(fields[i], 2), name, string.format('%d', used[1])
  end
end
return reply
