-- The slots of a whole deployment, part 1 of 6: what is stored. The six parts
-- are one script; slots_call.lua describes its arguments and reply.
--
-- KEYS[1]  a hash of JSON: "meta", a flow for each tenant ("t" and its id) and
--          group ("g"), a receipt for each node ("n"), buried permits ("b"), and
--          releases that came before their permit ("r"), with their number for
--          each tenant ("e")
-- KEYS[2]  a hash of JSON: the claims by id
-- KEYS[3]  a sorted set ordered by name alone, which holds every line: flows by
--          rank ("f"), claims by surface ("l"), by guard ("w") and by the node
--          that keeps them alive ("o"), kept claims ("k"), and the nodes' mail ("m")
-- KEYS[4]  a sorted set of deadlines: the fields of KEYS[1] under their names,
--          and permits with a ttl ("p")
--
-- Parts of a name are joined by tabs, which no tenant, surface or id contains.
-- Times are milliseconds on the script's own clock, which starts at 0 and never
-- runs back, so they fit the 14 digits that cjson keeps.

local STATE, CLAIMS, LINES, DEADLINES = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local min, max, format, concat = math.min, math.max, string.format, table.concat

local call = cjson.decode(ARGV[1])
if type(call.node) ~= 'string' or not call.seq or not call.ack or not call.limits or not call.ops then
  return redis.error_reply('ERR fairlease: malformed slots call')
end
local limits = call.limits

-- Records are read once, changed in place, and written back at the end.
local function records(key)
  local cache, changed, self = {}, {}, {}
  function self.get(name)
    if cache[name] == nil then
      local text = redis.call('HGET', key, name)
      cache[name] = text and cjson.decode(text)
    end
    return cache[name]
  end
  function self.put(name, record) -- false deletes
    cache[name], changed[name] = record, true
    return record
  end
  function self.save()
    for name in pairs(changed) do
      if cache[name] then
        redis.call('HSET', key, name, cjson.encode(cache[name]))
      else
        redis.call('HDEL', key, name)
      end
    end
  end
  return self
end
local state, claims = records(STATE), records(CLAIMS)

local clock = redis.call('TIME')
local wall = clock[1] .. format('%06d', tonumber(clock[2]))
-- meta is also the root flow. epoch tells nodes when Redis has lost its data.
local meta = state.put('meta', state.get('meta') or {
  epoch = wall, wall = wall, now = 0, contended = 0, turns = 0, grace = 0,
  waiting = 0, in_flight = 0, reads = 0, writes = 0, units = 0, guarded = 0, early = 0, children = 0, floor = 0})
local silence = max(0, tonumber(wall) - tonumber(meta.wall)) / 1000
local now = meta.now + silence
if meta.children > 0 then
  meta.contended = meta.contended + silence
end
-- The first release's script sets meta.wall, but not its copy.
local first_release_called = meta.wall ~= meta.wall_copy
meta.wall, meta.wall_copy, meta.now = wall, wall, now

-- Returns the next sequence number, padded so that names sort by it. The stored
-- fields are meta.turns and a claim's turn; other releases read those names.
local function next_seq()
  meta.turns = meta.turns + 1
  return format('%014d', meta.turns)
end

local function join_line(name) redis.call('ZADD', LINES, 0, name) end
local function leave_line(name) redis.call('ZREM', LINES, name) end

-- Returns up to so many names that start with the given parts.
local function line(prefix, count)
  return redis.call('ZRANGEBYLEX', LINES, '[' .. prefix .. '\t', '(' .. prefix .. '\n', 'LIMIT', 0, count)
end

-- Returns the last part of a name.
local function tail(name) return name and string.match(name, '\t([^\t]*)$') end

local function set_deadline(name, after) redis.call('ZADD', DEADLINES, format('%.3f', now + after), name) end
local function clear_deadline(name) redis.call('ZREM', DEADLINES, name) end

-- Events for the calling node go into the reply, and others into the mail. The
-- bell wakes a node that is blocked on it.
local events, bells = {}, {}
local function notify(node, event, urgent, place)
  if node == call.node then
    events[#events + 1] = cjson.encode(event)
  elseif state.get('n' .. node) then
    join_line(concat({'m', node, place or next_seq(), cjson.encode(event)}, '\t'))
    bells[node] = bells[node] or urgent
  end
end

-- Is notify, for an urgent event that the mail holds once however often it is sent.
local function notify_once(node, event) notify(node, event, true, '0') end
