package statetest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/internal/formattest"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

type records map[string]json.RawMessage

// A recorder is an engine's store. It loads a fixture's records, and keeps what is written apart from them.
type recorder struct {
	world         *world.World
	from, written records
	left          records // what the next start would load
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
		r.written[key], r.left[key] = bytes.Clone(value), bytes.Clone(value)
		if value == nil {
			delete(r.written, key)
			delete(r.left, key)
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
	r := &recorder{written: records{}, left: records{}}
	maps.Copy(r.left, f.Records)
	r.world, err = world.New(world.Config{
		Seed: 1, Hooks: hooks, Peers: []world.PeerConfig{{Name: "partner"}},
		Servers: []world.ServerConfig{{
			Name: "server", Domain: "example.org",
			Engine:     engine.Config{Directory: cmp.Or(f.directory, engine.Directory(directory)), Store: r},
			Signalling: signalling.Config{Location: signalling.Location{Authorised: ids("alice")}},
		}},
	})
	must(t, err)
	r.world.Clock.RunUntil(f.Time)
	r.from = f.Records // for the server's next start
	return r
}

// answerProbes stands in for the clients of some records, as far as it takes to keep their calls going.
func (r *recorder) answerProbes(t *testing.T, all records) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(all)) {
		for _, remote := range formattest.Parts([]formattest.Record{{Value: all[key]}}, "Clients", "*", "Contact", "Flow", "Remote") {
			var at netip.AddrPort
			must(t, json.Unmarshal(remote.Value, &at))
			stack, err := r.world.Network.Host(at.Addr()).ListenSIP(at.Port())
			must(t, err)
			stack.Serve(probed{})
		}
	}
}

type probed struct{}

func (probed) Closed(transport.Flow) {}

func (probed) Request(_ transport.Flow, req *sip.Request, tx transport.ServerTx) {
	if req.Method == sip.OPTIONS {
		tx.Respond(transport.Response(req, sip.StatusOK, ""))
	}
}
