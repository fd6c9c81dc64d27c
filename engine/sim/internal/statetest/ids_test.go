package statetest

import (
	"testing"

	"github.com/isfocus/mcptt/calls"
)

func id(name string) calls.ID { return calls.ID("sip:" + name + "@example.org") }

func ids(names ...string) (all []calls.ID) {
	for _, name := range names {
		all = append(all, id(name))
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
