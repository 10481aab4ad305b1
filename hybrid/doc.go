// Package hybrid makes a rate hold across nodes while each node decides alone.
//
// Redis holds the true bucket of each tenant and meter, the pool. A node admits
// from a small local balance, refuses when its view of the pool is empty, and asks
// the pool when it is sure of neither. Tokens leave the pool when a node reports
// them spent, so an idle or dead node strands nothing, and what was overspent is
// repaid as debt.
//
// The protocol is a state machine without I/O; its other half is
// scripts/lua/lease.lua. Read it in this order:
//
//   - machine.go: the state, and which rules apply to a key
//   - quiet.go, board.go: keys that need no lease, and how nodes agree on which
//   - lease.go: the requests that the balance covers
//   - doubt.go: those that it does not
//   - sync.go: a report, and its answer
//   - burst.go: the reserve for a batch that repeats
//   - outage.go: deciding without Redis
//
// A [Key] adds a fast path (fast.go) to the machine, and a [Node] is the one thin driver that
// syncs all keys. docs/guarantees.md states the floor and the bound that they keep.
//
// This is a building block of fairlease.Gate, which most programs use instead.
package hybrid
