// Package hybrid makes a rate hold across nodes while each node decides alone.
//
// Redis holds the true bucket of each tenant and meter, the pool. A node admits
// from a local balance, which a lease from the pool sets several times a
// second: some tokens, and a flow in proportion to the node's demand. Tokens
// leave the pool when a node reports them spent, so an idle or dead node
// strands nothing, and what was overspent is repaid as debt.
//
// The protocol is a state machine without I/O, in lease.go and outage.go; its
// other half is scripts/lua/lease.lua. A [Key] adds a fast path to it, and a
// [Node] is the one thin driver that syncs all keys. docs/guarantees.md states
// the bound that they keep.
//
// This is a building block of fairlease.Gate, which most programs use instead.
package hybrid
