// Package floortest holds only tests. They check, through every adapter that
// decides rates, that traffic within its limit is admitted whole and that traffic
// over it is held to the bound of docs/guarantees.md.
//
// To cover a new adapter, add a row to the table in adapters_test.go.
package floortest
