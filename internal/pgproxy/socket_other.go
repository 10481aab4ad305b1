//go:build !linux

package pgproxy

import "net"

func tuned(conn net.Conn) net.Conn { return conn }
