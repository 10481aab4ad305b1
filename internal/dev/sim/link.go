package sim

import (
	"context"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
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
	// The last attempt always gets through.
	Lose float64
	// Repeat is the chance that a request arrives once more, after later ones.
	Repeat float64
	// Late is the chance that a message is held up, for as long as Delay.
	Late  float64
	Delay time.Duration
}

// Link is one node's connection to a [Redis].
type Link struct {
	// Client is a go-redis client whose calls take this link.
	Client *redis.Client

	server  *Redis
	network Network
	seed    uint64
	closed  chan struct{}
	closing sync.Once
	echoes  sync.WaitGroup

	mu      sync.Mutex
	calls   map[string]int
	fault   Fault
	changed chan struct{} // closed by the next Set
}

// Connect returns a new link to r.
func (r *Redis) Connect(network Network, seed uint64) *Link {
	l := &Link{server: r, network: network, seed: seed, calls: map[string]int{}}
	l.closed, l.changed = make(chan struct{}), make(chan struct{})
	l.Client = redis.NewClient(&redis.Options{Addr: "127.0.0.1:0"}) // the hook below answers; nothing is dialled
	l.Client.AddHook(hook{l})
	return l
}

// Close ends the calls that are blocked, and waits for the repeated messages
// that are still on their way.
func (l *Link) Close() {
	l.closing.Do(func() { close(l.closed) })
	l.echoes.Wait()
	l.Client.Close()
}

// Calls returns how many scripts the node has sent for keys of a kind, such as
// "rate", or of all kinds if kind is empty. Other commands are counted apart,
// each under its name in lower case, such as "blpop".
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
	l.mu.Lock()
	defer l.mu.Unlock()
	if args[0] != "evalsha" {
		l.calls[args[0]]++
		return
	}
	_, rest, _ := strings.Cut(args[3], "}:")
	kind, _, _ := strings.Cut(rest, ":")
	l.calls[kind]++
	l.calls[""]++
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

	for attempt := 1; ; attempt++ {
		// An outage is a Fault, and never a matter of luck.
		lost := func() bool { return dice.Float64() < l.network.Lose/2 && attempt < attempts }
		travel()
		if err := l.pass(ctx); err != nil {
			return nil, err
		}
		if lost() {
			continue
		}
		if dice.Float64() < l.network.Repeat && commands[0][0] != "blpop" {
			after := time.Duration(dice.Float64() * float64(longestEcho))
			l.echoes.Go(func() {
				time.Sleep(after)
				l.server.run(commands)
			})
		}
		replies, err := l.serve(ctx, commands)
		if err != nil {
			return nil, err
		}
		travel()
		l.awaitRelease()
		if !lost() {
			return replies, nil
		}
	}
}

// serve runs commands that have reached the server.
func (l *Link) serve(ctx context.Context, commands [][]string) ([]reply, error) {
	if commands[0][0] != "blpop" {
		return l.server.run(commands), nil
	}
	value, err := l.blockingPop(ctx, commands[0])
	return []reply{value}, err
}
