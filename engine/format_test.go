package engine

import (
	"bytes"
	"compress/gzip"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/formattest"
)

func TestFormatOfSessionsAndRegroups(t *testing.T) {
	sessions := formattest.Records(t, "*", "session/")
	cores := func(kind string) []formattest.Record {
		isOther := func(r formattest.Record) bool { return formattest.Leaves(t, r.Value)[".Kind"] != kind }
		return formattest.Parts(slices.DeleteFunc(slices.Clone(sessions), isOther), "Core")
	}
	formattest.Check(t,
		formattest.As[record](sessions),
		formattest.As[calls.Group](cores("group")),
		formattest.As[calls.Private](cores("private")),
		formattest.As[calls.Ambient](cores("ambient")),
		formattest.As[calls.Forward](cores("forward"), ".Reinviting"),
		formattest.As[calls.Regroup](formattest.Records(t, "*", "regroup/")),
	)
	if calls.False != 1 || calls.True != 2 {
		t.Error("an indication is stored as its number, which has changed")
	}
}

// A summary is made by a reader of its own, which names a few of a record's fields again.
func TestFormatOfSummaries(t *testing.T) {
	for _, r := range formattest.Records(t, "etcd", "mcptt/1/record/") {
		unpacker, err := gzip.NewReader(bytes.NewReader(r.Bytes))
		if err != nil {
			t.Fatal(err)
		}
		value, err := io.ReadAll(unpacker)
		if err != nil {
			t.Fatal(err)
		}
		got, err := wired{}.Summarise(value)
		want := formattest.Records(t, "etcd", strings.Replace(r.Key, "record/", "shared/summary/", 1))[0].Value
		if err != nil || !bytes.Equal(mustMarshal(got), want) {
			t.Errorf("%s has the summary %+v, want %s: %v", r.Key, got, want, err)
		}
	}
}
