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

import "embed"

//go:embed *.lua
var files embed.FS

// Source returns the named files as one script. A name has no extension, and
// must be that of a file in this folder.
func Source(names ...string) string {
	var script []byte
	for _, name := range names {
		text, err := files.ReadFile(name + ".lua")
		if err != nil {
			panic(err)
		}
		script = append(script, text...)
	}
	return string(script)
}
