package sim

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"
)

// wire returns a command as go-redis would send it.
func wire(cmd redis.Cmder) []string {
	args := make([]string, len(cmd.Args()))
	for i, arg := range cmd.Args() {
		switch arg := arg.(type) {
		case string:
			args[i] = arg
		case bool:
			args[i] = map[bool]string{false: "0", true: "1"}[arg]
		default:
			args[i] = fmt.Sprint(arg)
		}
	}
	return args
}

func setReply(cmd redis.Cmder, value reply) {
	if err, failed := value.(replyError); failed {
		cmd.SetErr(err)
		return
	}
	if value == nil {
		cmd.SetErr(redis.Nil)
		return
	}
	switch cmd := cmd.(type) {
	case *redis.Cmd:
		cmd.SetVal(value)
	case *redis.StringCmd:
		cmd.SetVal(value.(string))
	case *redis.MapStringStringCmd:
		fields, pairs := map[string]string{}, value.([]reply)
		for i := 0; i < len(pairs); i += 2 {
			fields[pairs[i].(string)] = pairs[i+1].(string)
		}
		cmd.SetVal(fields)
	case *redis.IntCmd:
		cmd.SetVal(value.(int64))
	case *redis.BoolCmd:
		cmd.SetVal(value != int64(0))
	case *redis.StringSliceCmd:
		var texts []string
		for _, text := range value.([]reply) {
			texts = append(texts, text.(string))
		}
		cmd.SetVal(texts)
	case *redis.StatusCmd, *redis.SliceCmd: // MULTI and EXEC
	default:
		panic(fmt.Sprintf("sim: no reply for a %T", cmd))
	}
}

// hook takes a client's calls before they reach a socket.
type hook struct{ link *Link }

func (hook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (h hook) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error { return h.link.exchange(ctx, []redis.Cmder{cmd}) }
}

func (h hook) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return h.link.exchange
}
