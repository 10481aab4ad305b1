package sim

import (
	"context"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// attempts is how often go-redis sends a call whose connection breaks.
	attempts = 4

	// longestEcho is how late a repeated message may arrive.
	longestEcho = time.Second
)

// Network is how messages travel between a node and Redis.
type Network struct {
	// RTT is the mean round trip; each way takes from a quarter to three quarters of it.
	RTT time.Duration
	// Lose is the chance that a request or its reply is lost, and the call re-sent.
	Lose float64
	// Repeat is the chance that a request arrives once more, after later ones.
	Repeat float64
	// Late is the chance that a message is held up, for as long as Delay.
	Late  float64
	Delay time.Duration
}

// Fault is what is wrong with a link.
type Fault int32

// The states of a link.
const (
	Healthy  Fault = iota
	Refusing       // connections are refused
	Hanging        // nothing is answered
	Erroring       // every reply is an error
)

func (f Fault) String() string { return [...]string{"healthy", "refusing", "hanging", "erroring"}[f] }

// Link is one node's connection to a [Redis].
type Link struct {
	// Client is a go-redis client whose calls take this link.
	Client *redis.Client

	server  *Redis
	network Network
	seed    uint64
	fault   atomic.Int32
	echoes  sync.WaitGroup

	mu    sync.Mutex
	calls map[string]int
}

// Connect returns a new link to r.
func (r *Redis) Connect(network Network, seed uint64) *Link {
	l := &Link{server: r, network: network, seed: seed, calls: map[string]int{}}
	l.Client = redis.NewClient(&redis.Options{Addr: "127.0.0.1:0"}) // the hook below answers; nothing is dialled
	l.Client.AddHook(hook{l})
	return l
}

// Close waits for the messages that are still on their way.
func (l *Link) Close() {
	l.echoes.Wait()
	l.Client.Close()
}

// Set puts the link in a state.
func (l *Link) Set(f Fault) { l.fault.Store(int32(f)) }

// Calls returns how many scripts the node has sent for keys of a kind, such as
// "rate", or of all kinds if kind is empty.
func (l *Link) Calls(kind string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.calls[kind]
}

func (l *Link) exchange(ctx context.Context, cmds []redis.Cmder) error {
	commands := make([][]string, len(cmds))
	for i, cmd := range cmds {
		commands[i] = wire(cmd)
		l.count(commands[i])
	}
	replies, err := l.carry(ctx, commands)
	var first error
	for i, cmd := range cmds {
		if err != nil {
			cmd.SetErr(err)
		} else {
			setReply(cmd, replies[i])
		}
		if first == nil {
			first = cmd.Err()
		}
	}
	return first
}

func (l *Link) count(args []string) {
	if args[0] == "evalsha" {
		_, rest, _ := strings.Cut(args[3], "}:")
		kind, _, _ := strings.Cut(rest, ":")
		l.mu.Lock()
		defer l.mu.Unlock()
		l.calls[kind]++
		l.calls[""]++
	}
}

// carry takes commands to Redis and brings the replies back.
func (l *Link) carry(ctx context.Context, commands [][]string) ([]reply, error) {
	// A message's fate depends on what it is and when it is sent, not on the
	// order in which goroutines happen to run.
	kind := fnv.New64a()
	_, _ = io.WriteString(kind, commands[0][0])
	if commands[0][0] == "evalsha" {
		_, _ = io.WriteString(kind, commands[0][1])
	}
	dice := rand.New(rand.NewPCG(l.seed^kind.Sum64(), uint64(time.Now().UnixNano())))
	travel := func() {
		d := l.network.RTT/4 + time.Duration(dice.Float64()*float64(l.network.RTT/2))
		if dice.Float64() < l.network.Late {
			d += time.Duration(dice.Float64() * float64(l.network.Delay))
		}
		time.Sleep(d)
	}

	for range attempts {
		travel()
		switch Fault(l.fault.Load()) {
		case Refusing:
			return nil, syscall.ECONNREFUSED
		case Erroring:
			return nil, replyError("OOM command not allowed when used memory > 'maxmemory'")
		case Hanging:
			<-ctx.Done()
			return nil, ctx.Err()
		}
		if dice.Float64() < l.network.Lose/2 {
			continue
		}
		if dice.Float64() < l.network.Repeat && commands[0][0] != "blpop" {
			after := time.Duration(dice.Float64() * float64(longestEcho))
			l.echoes.Go(func() {
				time.Sleep(after)
				l.server.run(commands)
			})
		}
		replies := l.server.run(commands)
		travel()
		if dice.Float64() >= l.network.Lose/2 {
			return replies, nil
		}
	}
	return nil, io.EOF
}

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
