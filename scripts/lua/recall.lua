-- Leaves a message for a node that waits on its list of recalls. A copy of a
-- message does no harm.
--
-- KEYS[1]  the node's list
-- ARGV[1]  the message: a line for each pool, with its meter, a colon and its tenant

local LONGEST = 1024  -- messages; a node that is so far behind has stopped trusting its reserves
local LIFE_MS = 10000 -- no reserve lasts longer

redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('LTRIM', KEYS[1], -LONGEST, -1)
redis.call('PEXPIRE', KEYS[1], LIFE_MS)
return 1
