package rig

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
)

const (
	// MaxTenants is how many different ids [Tenant] has.
	MaxTenants = 10_000_000
	// shuffles is how many orders [RandomOrder] joins, so that the time between two
	// calls of a tenant varies.
	shuffles = 4
)

// Tenant returns the id of the i-th tenant. Ids have 14 bytes.
func Tenant(i int) string { return "tenant-" + strconv.Itoa(MaxTenants + i)[1:] }

// RandomOrder returns the first n ids several times, each time shuffled anew. Their
// bytes lie in memory in that order, so reading an id is as cheap as it is in a
// server that has just parsed it.
func RandomOrder(n int) []string {
	var text strings.Builder
	for range shuffles {
		for _, i := range rand.Perm(n) {
			text.WriteString(Tenant(i) + " ")
		}
	}
	return strings.Fields(text.String())
}

// Each calls f for every number below n, and returns the first error. Many
// goroutines share the numbers, since a tenant's first call may wait for Redis.
func Each(n int, f func(i int) error) error {
	var failure FirstError
	var wg sync.WaitGroup
	for first := range MaxCallers {
		wg.Go(func() {
			for i := first; i < n; i += MaxCallers {
				failure.Note(f(i))
			}
		})
	}
	wg.Wait()
	return failure.Err()
}
