-- Reads the admitted units of the tenants of one hash tag. It writes nothing.
--
-- KEYS[1]  the sorted set of those tenants; see totals.lua
-- ARGV     the name of a tenant's totals less its id, which has the same hash
--          tag; and the most tenants to read
-- Reply    tenant, meter and units, for each pair

local reply = {}
for _, tenant in ipairs(redis.call('ZREVRANGE', KEYS[1], 0, tonumber(ARGV[2]) - 1)) do
  local fields = redis.call('HGETALL', ARGV[1] .. tenant)
  for i = 1, #fields, 2 do
    local meter = string.match(fields[i], '^(.+):admitted_units$')
    if meter then
      local n = #reply
      reply[n + 1], reply[n + 2], reply[n + 3] = tenant, meter, fields[i + 1]
    end
  end
end
return reply
