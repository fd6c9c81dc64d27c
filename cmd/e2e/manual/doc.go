// Package manual holds the tests that keep the pages under docs true to the code.
//
// After a change to a state table, redraw docs/states.md:
//
//	go test ./cmd/e2e/manual -update
package manual
