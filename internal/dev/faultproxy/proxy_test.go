package faultproxy_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/fairlease/fairlease/internal/dev/faultproxy"
)

const (
	patience = 5 * time.Second       // for what must happen
	glance   = 50 * time.Millisecond // for what must not
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// startEcho returns a proxy to a server that echoes lines, and the count of
// lines that the server has read.
func startEcho(t *testing.T) (*faultproxy.Proxy, *atomic.Int64) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	var served atomic.Int64
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				for lines := bufio.NewScanner(conn); lines.Scan(); {
					served.Add(1)
					_, _ = fmt.Fprintln(conn, lines.Text())
				}
			}()
		}
	}()
	proxy, err := faultproxy.Start(listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(proxy.Close)
	return proxy, &served
}

func dial(t *testing.T, proxy *faultproxy.Proxy) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", proxy.Addr())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func echo(conn net.Conn, line string, timeout time.Duration) error {
	_ = conn.SetDeadline(time.Now().Add(timeout))
	if _, err := fmt.Fprintln(conn, line); err != nil {
		return err
	}
	_, err := bufio.NewReader(conn).ReadString('\n')
	return err
}

func wantEcho(t *testing.T, conn net.Conn, line string) {
	t.Helper()
	if err := echo(conn, line, patience); err != nil {
		t.Fatalf("echo %q: %v", line, err)
	}
}

func wantClosed(t *testing.T, conn net.Conn, line string) {
	t.Helper()
	if err := echo(conn, line, patience); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("echo %q: got %v, want a closed connection", line, err)
	}
}

func TestCut(t *testing.T) {
	proxy, _ := startEcho(t)
	before := dial(t, proxy)
	wantEcho(t, before, "before")

	proxy.Cut()
	wantClosed(t, before, "open connection")
	// The reset can arrive before Dial returns.
	if during, err := net.Dial("tcp", proxy.Addr()); err == nil {
		defer during.Close()
		wantClosed(t, during, "new connection")
	}

	proxy.Restore()
	wantEcho(t, dial(t, proxy), "after")
}

func TestHang(t *testing.T) {
	proxy, served := startEcho(t)
	before := dial(t, proxy)
	wantEcho(t, before, "before")

	proxy.Hang()
	conns := []net.Conn{before, dial(t, proxy)}
	for _, conn := range conns {
		if err := echo(conn, "lost", glance); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("echo in a hang: got %v, want a timeout", err)
		}
	}

	proxy.Restore()
	for _, conn := range conns {
		wantClosed(t, conn, "lost too")
	}
	wantEcho(t, dial(t, proxy), "after")
	if got := served.Load(); got != 2 {
		t.Errorf("the server read %d lines, want 2", got)
	}
}

func TestDropReplyTo(t *testing.T) {
	proxy, served := startEcho(t)
	conn, bystander := dial(t, proxy), dial(t, proxy)

	proxy.DropReplyTo("charge")
	wantEcho(t, conn, "look")
	wantClosed(t, conn, "charge 5")
	if served.Load() != 2 || proxy.Dropped() != 1 {
		t.Fatalf("served %d and dropped %d, want 2 and 1", served.Load(), proxy.Dropped())
	}
	wantEcho(t, bystander, "charge 5")
}

func TestDropReplyToMatchesAcrossReads(t *testing.T) {
	proxy, _ := startEcho(t)
	conn := dial(t, proxy)

	proxy.DropReplyTo("charge")
	wantEcho(t, conn, "look")
	if _, err := fmt.Fprint(conn, "cha"); err != nil {
		t.Fatal(err)
	}
	time.Sleep(glance)
	wantClosed(t, conn, "rge")
}

func TestCloseEndsHungConnections(t *testing.T) {
	proxy, _ := startEcho(t)
	conn := dial(t, proxy)
	wantEcho(t, conn, "before")
	proxy.Hang()
	proxy.Close()
	wantClosed(t, conn, "after")
}

func TestStartRejectsAnUpstreamWithoutPort(t *testing.T) {
	if _, err := faultproxy.Start("127.0.0.1"); err == nil {
		t.Error("Start succeeded")
	}
}
