package daemon

import (
	"net"
	"net/netip"
	"testing"
)

func TestOnlyLoopbackIsTrusted(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1:1": true, "[::1]:1": true,
		"0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false,
	} {
		if got := isLoopback(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(addr))); got != want {
			t.Errorf("isLoopback(%s) = %v", addr, got)
		}
	}
}
