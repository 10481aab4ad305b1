package testenv

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

// SlowLink returns a loopback address that forwards to upstream, and holds up each
// read of its replies by latency. It closes when the test ends.
func SlowLink(t testing.TB, upstream string, latency time.Duration) string {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	check(t, "listen", err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer client.Close()
				server, err := net.Dial("tcp", upstream)
				if err != nil {
					return
				}
				defer context.AfterFunc(ctx, func() { _ = server.Close() })()
				running.Go(func() {
					defer server.Close()
					_, _ = io.Copy(server, client)
				})
				_, _ = io.Copy(client, slowReader{server, latency})
			})
		}
	})
	return listener.Addr().String()
}

type slowReader struct {
	from    io.Reader
	latency time.Duration
}

func (r slowReader) Read(p []byte) (int, error) {
	defer time.Sleep(r.latency)
	return r.from.Read(p)
}
