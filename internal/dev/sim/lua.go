package sim

import (
	"strconv"

	lua "github.com/yuin/gopher-lua"
)

// evalLocked runs a script. args is the number of keys, the keys, and the rest.
func (r *Redis) evalLocked(script *lua.LFunction, args []string) reply {
	growStack(0)
	keys, _ := strconv.Atoi(args[0])
	for name, values := range map[string][]string{"KEYS": args[1 : 1+keys], "ARGV": args[1+keys:]} {
		table := r.vm.CreateTable(len(values), 0)
		for _, v := range values {
			table.Append(lua.LString(v))
		}
		r.vm.SetGlobal(name, table)
	}
	if err := r.vm.CallByParam(lua.P{Fn: script, NRet: 1, Protect: true}); err != nil {
		return replyError("ERR " + err.Error())
	}
	defer r.vm.Pop(1)
	return fromLua(r.vm.Get(-1))
}

// growStack makes the goroutine's stack large enough for a script. Each call to
// Redis comes on a new goroutine, and growing its stack step by step from
// inside the interpreter takes a seventh of a simulation's time.
//
//go:noinline
func growStack(index int) byte {
	var frame [20 << 10]byte
	frame[len(frame)-1-index] = 1
	return frame[index]
}

// luaCall is redis.call, or redis.pcall if errors are not raised.
func (r *Redis) luaCall(vm *lua.LState, raise bool) int {
	args := make([]string, vm.GetTop())
	for i := range args {
		if n, ok := vm.Get(i + 1).(lua.LNumber); ok {
			args[i] = strconv.FormatFloat(float64(n), 'f', -1, 64)
		} else {
			args[i] = vm.CheckString(i + 1)
		}
	}
	result := r.doLocked(args)
	if err, failed := result.(replyError); failed && raise {
		vm.RaiseError("%s", err)
	}
	vm.Push(toLua(vm, result))
	return 1
}

func toLua(vm *lua.LState, value reply) lua.LValue {
	switch v := value.(type) {
	case int64:
		return lua.LNumber(v)
	case string:
		return lua.LString(v)
	case status:
		return tableWith(vm, "ok", string(v))
	case replyError:
		return tableWith(vm, "err", string(v))
	case []reply:
		table := vm.CreateTable(len(v), 0)
		for _, item := range v {
			table.Append(toLua(vm, item))
		}
		return table
	default:
		return lua.LFalse
	}
}

func tableWith(vm *lua.LState, field, text string) *lua.LTable {
	table := vm.CreateTable(0, 1)
	table.RawSetString(field, lua.LString(text))
	return table
}

func fromLua(value lua.LValue) reply {
	switch v := value.(type) {
	case lua.LNumber:
		return int64(v)
	case lua.LString:
		return string(v)
	case *lua.LTable:
		if text, failed := v.RawGetString("err").(lua.LString); failed {
			return replyError(text)
		}
		items := make([]reply, v.Len())
		for i := range items {
			items[i] = fromLua(v.RawGetInt(i + 1))
		}
		return items
	default:
		return nil
	}
}
