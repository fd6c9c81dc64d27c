package statetest

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/engine/store"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/security/protect"
)

const partnerGroup = calls.ID("sip:coastguard@partner")

type records map[string]json.RawMessage

// A recorder is an engine's store. It loads from a real one, and keeps what is written.
type recorder struct {
	from    *store.Store
	world   *world.World
	written records
}

func (r *recorder) Load(each func(string, []byte) error) error {
	if r.from == nil {
		return nil
	}
	return r.from.Load(each)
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

// newWorld returns a server that knows no client, and its partner.
func newWorld(t *testing.T, hooks world.Hooks) (*world.World, *recorder) {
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
			Name: "server", Domain: "example.org", Tokens: true, Keys: true,
			Engine:     engine.Config{Directory: directory, Store: r},
			Signalling: signalling.Config{Location: signalling.Location{Authorised: ids("alice")}},
		}},
	})
	must(t, err)
	return r.world, r
}

// makeState has today's engine store a record of every kind. The keys are the simulator's, and guard nothing.
func makeState(t *testing.T) fixture {
	t.Helper()
	w, r := newWorld(t, world.Hooks{Event: func(a *world.Actor, e client.Event) {
		if r, ok := e.(client.Response); ok && r.Status >= 300 {
			t.Errorf("the %s of %s got %d %s", r.Purpose, a.Name, r.Status, r.Header("Warning"))
		}
	}})
	add := func(c world.ActorConfig, mode body.AnswerMode, groups ...string) *world.Actor {
		c.User = id(c.Name)
		c.Media.Floor.Queueing = true
		a, err := w.Add(c)
		must(t, err)
		must(t, a.Prepare(mode, ids(groups...)))
		return a
	}
	alice := add(world.ActorConfig{Name: "alice"}, body.Automatic, "fire", "ems")
	add(world.ActorConfig{Name: "bob", Protection: protect.Protection{Confidentiality: true, Integrity: true}}, body.Manual, "fire", "ems")
	add(world.ActorConfig{Name: "carol", NAT: true}, "", "fire")
	dave := add(world.ActorConfig{Name: "dave"}, "")
	add(world.ActorConfig{Name: "erin", BehindCore: true}, "")
	add(world.ActorConfig{Name: "frank"}, "")
	grace := add(world.ActorConfig{Name: "grace"}, "")

	regroup := func(g body.Regroup) func() { return func() { alice.Client.Regroup(g) } }
	call := func(a *world.Actor, o client.CallOptions) func() { return func() { must(t, a.Call(o)) } }
	hourly := location.NewConfiguration(location.Full, time.Minute, location.Periodic{TriggerID: "hourly", Every: time.Hour})
	for _, step := range []func(){
		func() { alice.Client.ConfigureLocation(body.MCPTT, ids("bob"), hourly) },
		regroup(body.Regroup{Action: body.Create, ID: id("old"), Preconfigured: id("template"), Users: ids("alice")}),
		regroup(body.Regroup{Action: body.Remove, ID: id("old")}),
		regroup(body.Regroup{Action: body.Create, ID: id("patch"), Preconfigured: id("template"), Groups: ids("police", "rescue")}),
		regroup(body.Regroup{Action: body.Create, ID: id("pair"), Preconfigured: id("template"), Users: ids("dave", "erin")}),
		call(alice, client.CallOptions{Group: id("ems")}),
		call(alice, client.CallOptions{Group: id("fire"), Priority: client.Priority{Emergency: body.True, Alert: body.True}}),
		call(dave, client.CallOptions{Users: ids("erin")}),
		call(dave, client.CallOptions{Users: ids("frank"), Ambient: body.RemoteInit}),
		call(grace, client.CallOptions{Group: partnerGroup}),
	} {
		step()
		w.Run(time.Second)
	}
	must(t, w.Err())
	if t.Failed() {
		t.FailNow()
	}
	return fixture{Time: w.Clock.Now(), Records: r.written}
}
