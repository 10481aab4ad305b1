// Package lua embeds the scripts that fairlease runs in Redis. Each file
// documents its own keys, arguments and reply.
//
// All scripts keep these rules:
//
//   - They are idempotent, because clients re-send a call whose reply was lost.
//   - They check their arguments before the first write, because Redis keeps
//     the earlier writes of a script that fails.
//   - They write numbers with %d or %f. Lua's own conversion keeps 14 digits
//     and may use an exponent.
//   - Their keys share one hash tag, and each has a TTL.
//   - They read the time from Redis, so nodes' clocks need not agree.
package lua

import _ "embed" // for the directives below

// The sources of the scripts.
var (
	//go:embed lease.lua
	Lease string
	//go:embed exact.lua
	Exact string
	//go:embed exact_undo.lua
	ExactUndo string
	//go:embed heartbeat.lua
	Heartbeat string
	//go:embed tally.lua
	Tally string
)
