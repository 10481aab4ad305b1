// Package sim runs whole gates on the virtual clock of testing/synctest: the
// real lease code, timers and Lua scripts, joined by a network that loses,
// delays and repeats messages as a seed dictates. The same seed gives the same
// run. Everything here must be made and used inside one bubble.
package sim

import (
	"bufio"
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
	luajson "github.com/alicebob/miniredis/v2/gopher-json"
	"github.com/alicebob/miniredis/v2/server"
	lua "github.com/yuin/gopher-lua"
)

// expireEvery is the resolution of TTLs. miniredis visits every key to age them.
const expireEvery = 500 * time.Millisecond

// reply is a RESP2 value: nil, int64, string, status, replyError or []reply.
type reply = any

type (
	status     string
	replyError string
)

func (e replyError) Error() string { return string(e) }
func (replyError) RedisError()     {}

// Redis is a server without sockets. miniredis holds its data, but scripts run
// in one long-lived Lua state, which is several times faster than miniredis's
// fresh state for each call.
type Redis struct {
	mu      sync.Mutex
	data    *miniredis.Miniredis
	server  *server.Server
	peer    *server.Peer
	buffer  bytes.Buffer
	replies *bufio.Reader
	aged    time.Time
	skew    time.Duration
	pushed  map[string]chan struct{} // by list; closed by the next push to it

	vm      *lua.LState
	scripts map[string]*lua.LFunction
}

// NewRedis returns an empty server.
func NewRedis() (*Redis, error) {
	data, err := miniredis.Run()
	if err != nil {
		return nil, err
	}
	r := &Redis{data: data, server: data.Server(), aged: time.Now(), vm: lua.NewState(), scripts: map[string]*lua.LFunction{}}
	r.pushed = map[string]chan struct{}{}
	data.Close() // a listener would keep the bubble's clock from advancing
	r.peer, r.replies = server.NewPeer(bufio.NewWriter(&r.buffer)), bufio.NewReader(&r.buffer)
	r.vm.SetGlobal("redis", r.vm.SetFuncs(r.vm.NewTable(), map[string]lua.LGFunction{
		"call":               func(vm *lua.LState) int { return r.luaCall(vm, true) },
		"pcall":              func(vm *lua.LState) int { return r.luaCall(vm, false) },
		"replicate_commands": func(*lua.LState) int { return 0 },
		"error_reply": func(vm *lua.LState) int {
			vm.Push(toLua(vm, replyError(vm.CheckString(1))))
			return 1
		},
	}))
	r.vm.Push(r.vm.NewFunction(luajson.Loader))
	r.vm.Call(0, 1)
	r.vm.SetGlobal("cjson", r.vm.Get(-1))
	r.vm.Pop(1)
	return r, nil
}

// Skew sets how far the server's clock is from the nodes'.
func (r *Redis) Skew(by time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.skew = by
}

// Wipe loses all data and scripts, as a restart does.
func (r *Redis) Wipe() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.data.FlushAll()
	clear(r.scripts)
}

// Lose deletes the keys whose names contain some text.
func (r *Redis) Lose(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, key := range r.data.Keys() {
		if strings.Contains(key, text) {
			r.data.Del(key)
		}
	}
}

// Lag starts a replica that receives nothing more, and returns a function that
// promotes it. It has the hashes and sorted sets, which is all but exact mode.
func (r *Redis) Lag() (promote func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	restore := [][]string{{"flushall"}}
	for _, key := range r.data.Keys() {
		fields, _ := r.data.HKeys(key) // a key of another type has none
		for _, field := range fields {
			restore = append(restore, []string{"hset", key, field, r.data.HGet(key, field)})
		}
		scores, _ := r.data.SortedSet(key)
		for member, score := range scores {
			restore = append(restore, []string{"zadd", key, strconv.FormatFloat(score, 'f', -1, 64), member})
		}
	}
	return func() { r.run(restore) }
}

// Age takes so much off every TTL.
func (r *Redis) Age(by time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.data.FastForward(by)
}

// Fields returns how many fields of a hash start with a prefix.
func (r *Redis) Fields(key, prefix string) (count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fields, _ := r.data.HKeys(key) // a missing hash has none
	for _, field := range fields {
		if strings.HasPrefix(field, prefix) {
			count++
		}
	}
	return count
}

// Keys returns the keys that have not expired.
func (r *Redis) Keys() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ageLocked()
	return r.data.Keys()
}

func (r *Redis) ageLocked() {
	if passed := time.Since(r.aged); passed >= expireEvery {
		r.data.FastForward(passed)
		r.aged = time.Now()
	}
}

// run executes commands with nothing in between.
func (r *Redis) run(commands [][]string) []reply {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ageLocked()
	replies := make([]reply, len(commands))
	for i, args := range commands {
		replies[i] = r.doLocked(args)
	}
	return replies
}

func (r *Redis) doLocked(args []string) reply {
	switch strings.ToLower(args[0]) {
	case "multi", "exec":
		return status("OK")
	case "rpush", "lpush":
		r.wakeLocked(args[1])
	case "time":
		now := time.Now().Add(r.skew)
		return []reply{strconv.FormatInt(now.Unix(), 10), strconv.Itoa(now.Nanosecond() / 1000)}
	case "eval":
		script, err := r.vm.LoadString(args[1])
		if err != nil {
			return replyError("ERR " + err.Error())
		}
		sum := sha1.Sum([]byte(args[1]))
		r.scripts[hex.EncodeToString(sum[:])] = script
		return r.evalLocked(script, args[2:])
	case "evalsha":
		if script := r.scripts[args[1]]; script != nil {
			return r.evalLocked(script, args[2:])
		}
		return replyError("NOSCRIPT No matching script")
	}
	r.server.Dispatch(r.peer, args)
	r.peer.Flush()
	value, err := server.ParseReply(r.replies)
	if errors.Is(err, server.ErrProtocol) {
		panic("sim: miniredis sent an unreadable reply to " + args[0])
	} else if err != nil {
		return replyError(err.Error())
	}
	return fromMiniredis(value)
}

func fromMiniredis(value any) reply {
	switch v := value.(type) {
	case int:
		return int64(v)
	case server.Simple:
		return status(v)
	case []any:
		items := make([]reply, len(v))
		for i := range v {
			items[i] = fromMiniredis(v[i])
		}
		return items
	}
	return value
}
