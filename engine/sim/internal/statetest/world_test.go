package statetest

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/format/brief"
)

type records map[string]json.RawMessage

// A recorder is an engine's store. It loads a fixture's records, and keeps what is written apart from them.
type recorder struct {
	world         *world.World
	from, written records
}

func (r *recorder) Load(each func(string, []byte) error) error {
	for _, key := range slices.Sorted(maps.Keys(r.from)) {
		var compact bytes.Buffer
		if err := json.Compact(&compact, r.from[key]); err != nil {
			return err
		}
		if err := each(key, compact.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

func (r *recorder) Write(changes map[string][]byte, done func(error)) {
	for key, value := range changes {
		if r.written[key] = bytes.Clone(value); value == nil {
			delete(r.written, key)
		}
	}
	if done != nil {
		r.world.Clock.InOrder(0, func() { done(nil) })
	}
}

// newRecorder returns the store of a server that has a partner and no client, at a fixture's time.
func newRecorder(t *testing.T, f fixture, hooks world.Hooks) *recorder {
	t.Helper()
	text, err := os.ReadFile(folder + "documents.yaml")
	must(t, err)
	set, err := brief.Parse("documents.yaml", text, "example.org")
	must(t, err)
	directory, err := documents.New(set)
	must(t, err)
	r := &recorder{written: records{}}
	r.world, err = world.New(world.Config{
		Seed: 1, Hooks: hooks, Peers: []world.PeerConfig{{Name: "partner"}},
		Servers: []world.ServerConfig{{
			Name: "server", Domain: "example.org",
			Engine:     engine.Config{Directory: directory, Store: r},
			Signalling: signalling.Config{Location: signalling.Location{Authorised: ids("alice")}},
		}},
	})
	must(t, err)
	r.world.Clock.RunUntil(f.Time)
	r.from = f.Records // for the server's next start
	return r
}
