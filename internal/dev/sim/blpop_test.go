package sim

import (
	"context"
	"errors"
	"net"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
)

// popScene is a link with a BLPOP open on the list "bell", and another link to the same server.
type popScene struct {
	link, other *Link
	cancel      context.CancelFunc
}

func (s popScene) push() { s.other.Client.RPush(context.Background(), "bell", "ring") }

// A bubble fails its test if a goroutine is left blocked, so each case also
// shows that none is.
func TestABlockingPopEnds(t *testing.T) {
	const script = "return redis.call('RPUSH', KEYS[1], 'ring')"
	background := context.Background()
	for name, c := range map[string]struct {
		wait  time.Duration
		act   func(popScene) // a second after the pop began
		want  error
		after time.Duration
		left  int64 // in the list
	}{
		"by a push":             {minute, popScene.push, nil, second, 0},
		"by a push in a script": {0, func(s popScene) { s.other.Client.Eval(background, script, []string{"bell"}) }, nil, second, 0},
		"not by another list":   {minute, func(s popScene) { s.other.Client.RPush(background, "other", "ring") }, redis.Nil, minute, 0},
		"by its context":        {0, func(s popScene) { s.cancel(); s.push() }, context.Canceled, second, 1},
		"by a cut link":         {0, func(s popScene) { s.link.Set(Refusing); s.push() }, syscall.ECONNRESET, second, 1},
		"by a closed link":      {0, func(s popScene) { s.link.Close() }, net.ErrClosed, second, 0},
		"by its deadline, on a hanging link": {
			minute, func(s popScene) { s.link.Set(Hanging); s.push() }, context.DeadlineExceeded, hour, 0,
		},
		"late, on a holding link": {
			minute, func(s popScene) { s.link.Set(Holding); s.push(); time.Sleep(5 * second); s.link.Set(Healthy) }, nil, 6 * second, 0,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server, err := NewRedis()
				if err != nil {
					t.Fatal(err)
				}
				ctx, cancel := context.WithTimeout(background, hour)
				defer cancel()
				s := popScene{server.Connect(LAN, 1), server.Connect(LAN, 2), cancel}
				defer s.link.Close()
				defer s.other.Close()

				start := time.Now()
				time.AfterFunc(second, func() { c.act(s) })
				err = s.link.Client.BLPop(ctx, c.wait, "bell").Err()
				if took := time.Since(start).Round(second); !errors.Is(err, c.want) || took != c.after {
					t.Errorf("got %v after %v, want %v after %v", err, took, c.want, c.after)
				}
				time.Sleep(second)
				if left := s.other.Client.LLen(background, "bell").Val(); left != c.left {
					t.Errorf("%d left in the list, want %d", left, c.left)
				}
				if pops, scripts := s.link.Calls("blpop"), s.link.Calls(""); pops != 1 || scripts != 0 {
					t.Errorf("counted %d pops and %d scripts, want 1 and 0", pops, scripts)
				}
			})
		})
	}
}
