// Package statetest holds the tests that open the state which earlier releases wrote, from testdata/state.
package statetest
