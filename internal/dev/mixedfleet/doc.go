// Package mixedfleet tests that gates of the last release and of the working
// tree keep to one limit when they share a Redis, as they do in a rolling upgrade.
//
// The checks are in testdata/fleet. They import both versions, so that both run
// on the simulator's virtual clock. The release's source is not in the tree: the
// test here takes it from git, and builds the checks with go's -overlay flag,
// which shows it to the compiler as the package released in this folder. Both
// versions are built with the dependencies of the working tree's go.mod.
package mixedfleet
