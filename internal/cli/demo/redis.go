package demo

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/daemon/redisdial"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
)

const (
	// ageEvery is how often the embedded server's keys are aged: by itself,
	// miniredis never lets a TTL run out.
	ageEvery = 100 * time.Millisecond
	// pingTimeout is how long the user's Redis gets to show that it is there.
	pingTimeout = 3 * time.Second
)

// sharedRedis is the Redis of the demo's nodes, behind a link that can be cut.
type sharedRedis struct {
	name     string // safe to print
	url      string
	link     *faultproxy.Proxy
	cleanups []func()

	mu  sync.Mutex
	cut bool
}

// openSharedRedis links to the Redis at url, or to an embedded one if url is empty.
func openSharedRedis(ctx context.Context, url string) (_ *sharedRedis, err error) {
	s := &sharedRedis{name: redisdial.Redact(url), url: url}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if url == "" {
		if err := s.embed(); err != nil {
			return nil, fmt.Errorf("start the embedded Redis: %w", err)
		}
	}

	direct, err := s.open()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if err := direct.Ping(ctx).Err(); err != nil {
		return nil, fmt.Errorf("--redis: %s: %w", s.name, err)
	}
	if s.link, err = faultproxy.Start(direct.Options().Addr); err != nil {
		return nil, err
	}
	s.cleanups = append(s.cleanups, s.link.Close)
	return s, nil
}

func (s *sharedRedis) embed() error {
	server, err := miniredis.Run()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var aging sync.WaitGroup
	aging.Go(func() {
		ticks := time.Tick(ageEvery)
		for last := time.Now(); ; {
			select {
			case <-ctx.Done():
				return
			case now := <-ticks:
				server.FastForward(now.Sub(last))
				last = now
			}
		}
	})
	s.name, s.url = "an embedded Redis", server.Addr()
	s.cleanups = append(s.cleanups, server.Close, aging.Wait, cancel)
	return nil
}

// open returns a client that lasts until s is closed.
func (s *sharedRedis) open() (*redis.Client, error) {
	client, err := redisdial.Open(redisdial.Options{URL: s.url, Mode: redisdial.Single})
	if err != nil {
		return nil, err
	}
	s.cleanups = append(s.cleanups, func() { _ = client.Close() })
	return client.(*redis.Client), nil
}

// linkedClient returns a client whose connections go through the link.
func (s *sharedRedis) linkedClient() (*redis.Client, error) {
	client, err := s.open()
	if err != nil {
		return nil, err
	}
	client.AddHook(detour(s.link.Addr()))
	return client, nil
}

// Cut reports whether the nodes are cut off.
func (s *sharedRedis) Cut() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.cut
}

// SetCut cuts the nodes off, or lets them through again.
func (s *sharedRedis) SetCut(cut bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cut = cut; cut {
		s.link.Cut()
	} else {
		s.link.Restore()
	}
}

func (s *sharedRedis) close() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}

// detour is a [redis.Hook] that dials this address in place of the server's. The
// URL is left alone, so that TLS still checks the server's own name.
type detour string

func (d detour) DialHook(next redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return next(ctx, network, string(d))
	}
}

func (detour) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (detour) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}
