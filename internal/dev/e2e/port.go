package e2e

import (
	"regexp"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// At returns the node as seen at another host:port, such as a proxy's.
func (n *Node) At(addr string) *Node {
	return &Node{Process: n.Process, Addr: addr, client: n.client}
}

// Port returns the node as seen at the listener of a flag, such as --proxy-listen.
func (n *Node) Port(flag string) *Node {
	n.t.Helper()
	record := regexp.MustCompile(listeningRecord.String() + `\W*flag\W+` + regexp.QuoteMeta(flag[len("--"):]))
	testenv.Eventually(n.t, Patience, flag+" to listen", func() bool { return record.MatchString(n.Stderr()) })
	return n.At(record.FindStringSubmatch(n.Stderr())[1])
}
