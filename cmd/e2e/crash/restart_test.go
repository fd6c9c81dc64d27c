//go:build interop

package crash

import (
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const station = `
groups:
  fire: {members: [alice, bob, carol], hang_timer: 10m}
  ems: {members: [alice, bob]}
  police: {members: [carol]}
  template: {preconfigured_only: true}
users:
  alice: {rights: [private, emergency, imminent-peril, alert, regroup, remote-ambient]}
  bob: {rights: [private]}
location: {authorised: [alice]}
service: {t1: 10m, t2: 10m}`

// settle returns once what the server was doing is on disk. Writes keep their order, and a 200 to
// REGISTER waits for its own. The pause is for the last ACKs, which nothing confirms.
func settle(p *phone) {
	p.t.Helper()
	time.Sleep(300 * time.Millisecond)
	p.enrol()
}

func noCalls(t *testing.T, s *testbed.Server) {
	t.Helper()
	testbed.Eventually(t, func() error { return differ("calls", len(s.Calls()), 0) })
	testbed.Eventually(t, func() error { return differ("media ports", s.Metrics()["mcptt_media_ports"], 0) })
}

// terminate sends SIGTERM, and a second signal that cuts the drain short.
func terminate(t *testing.T, s *testbed.Server) {
	s.Signal(syscall.SIGTERM)
	s.Signal(syscall.SIGINT)
	must(t, s.Wait(testbed.Patience))
}

func TestInteropGroupCallGoesOn(t *testing.T) {
	for name, stop := range map[string]func(*testing.T, *testbed.Server){
		"SIGKILL": func(_ *testing.T, s *testbed.Server) { s.Kill() },
		"SIGTERM": terminate,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, station)
			s.Start()
			// Carol's SDP is false. She sends no second keep-alive, so only the store knows where she is.
			hidden := client.MediaOptions{Advertise: netip.MustParseAddr("127.192.0.1"), KeepAlive: time.Hour}
			natted := dial(t, s, "carol", client.Dialer{}, client.Config{Media: hidden}).enrol("fire")
			in := newPhone(t, s, "alice", "fire").call(client.CallOptions{Group: id("fire")}, newPhone(t, s, "bob", "fire"), natted)
			alice, bob, carol := in[0], in[1], in[2]
			settle(alice.phone)
			alice.speak(bob, carol)
			settle(alice.phone)
			before := s.Calls()

			stop(t, s) // while alice has the floor
			s.Start()
			must(t, differ("calls", s.Calls(), before))
			must(t, differ("talkers", len(list(s, "calls", "")[0].Talking), 0))
			alice.await(client.NoPermission)
			bob.speak(alice, carol)
			bob.release()

			stop(t, s) // what was restored is stored well too
			s.Start()
			carol.speak(alice, bob)
			carol.release()
			bob.hangUp()
			alice.speak(carol)
			alice.hangUp()
			carol.ended()
			noCalls(t, s)
		})
	}
}

func TestInteropPrivateCallGoesOn(t *testing.T) {
	for name, media := range map[string]client.MediaOptions{"with a floor": {}, "full duplex": {NoFloor: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, station)
			s.Start()
			in := newPhone(t, s, "alice").call(client.CallOptions{Users: ids("bob"), Media: &media}, newPhone(t, s, "bob"))
			alice, bob := in[0], in[1]
			settle(alice.phone)
			restart(s)
			alice.speak(bob)
			if !media.NoFloor {
				alice.release()
			}
			bob.speak(alice)
			bob.hangUp()
			alice.ended()
			noCalls(t, s)
		})
	}
}

func TestInteropAmbientCallGoesOn(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	in := newPhone(t, s, "alice").call(client.CallOptions{Users: ids("bob"), Ambient: body.RemoteInit}, newPhone(t, s, "bob"))
	alice, bob := in[0], in[1]
	bob.speak(alice)
	settle(alice.phone)
	restart(s)
	bob.speak(alice)

	alice.call.Talk(client.Burst{Frames: [][]byte{make([]byte, 160)}, Regardless: true})
	expect[client.Talked](alice.phone, nil)
	bob.speak(alice)
	if _, heard := client.Take[client.Speech](&bob.inbox, nil); heard {
		t.Error("bob heard his listener")
	}
	alice.hangUp()
	bob.ended()
	noCalls(t, s)
}

func TestInteropTimersKeepTheirDeadlines(t *testing.T) {
	const limit, down = 10 * time.Second, 5 * time.Second
	over := func(bob party) time.Time { return bob.ended().Time }
	normal := func(bob party) time.Time {
		return expect(bob.phone, func(m client.Modified) bool { return m.Info.Emergency == body.False }).Time
	}
	for name, c := range map[string]struct {
		config   string
		priority client.Priority
		down     time.Duration
		expiry   func(party) time.Time
	}{
		"TNG2":            {"service: {tng2: %v}", client.Priority{Emergency: body.True}, down, normal},
		"TNG3":            {"groups: {ems: {tng3: %v}}", client.Priority{}, down, over},
		"TNG2 while down": {"service: {tng2: %v}", client.Priority{Emergency: body.True}, limit, normal},
		"TNG3 while down": {"groups: {ems: {tng3: %v}}", client.Priority{}, limit, over},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, station)
			s.Configure(c.config, limit)
			s.Start()
			alice, bob := newPhone(t, s, "alice", "ems"), newPhone(t, s, "bob", "ems")
			earliest := time.Now().Add(limit)
			in := alice.call(client.CallOptions{Group: id("ems"), Priority: c.priority}, bob)
			settle(alice)
			s.Kill()
			time.Sleep(c.down)
			afresh := time.Now().Add(limit) // the soonest that a timer which began again could expire
			s.Start()
			if at := c.expiry(in[1]); at.Before(earliest) || !at.Before(afresh) {
				t.Errorf("it expired %v after its deadline", at.Sub(earliest))
			}
		})
	}
}

func TestInteropCallInSetUpIsCleanedAway(t *testing.T) {
	for name, o := range map[string]client.CallOptions{"group": {Group: id("ems")}, "private": {Users: ids("bob")}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, station)
			s.Start()
			alice, bob := newPhone(t, s, "alice", "ems"), newPhone(t, s, "bob", "ems")
			bob.SetPolicy(client.Ring)
			_, err := alice.Call(o)
			must(t, err)
			expect[client.Invited](bob, nil)
			settle(alice)
			must(t, differ("calls", len(s.Calls()), 1))
			restart(s)
			noCalls(t, s)
			bob.SetPolicy(client.AnswerAtOnce)
			in := alice.call(o, bob)
			in[0].speak(in[1])
		})
	}
}

func TestInteropAcknowledgedStateIsBack(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice, bob, carol := newPhone(t, s, "alice", "fire", "ems"), newPhone(t, s, "bob", "ems"), newPhone(t, s, "carol", "police")
	bob.PublishSettings(body.Manual)
	bob.ok(client.ForSettings)
	alice.ConfigureLocation(body.MCPTT, ids("dave"), location.NewConfiguration(location.Full, time.Minute, location.Periodic{TriggerID: "hourly", Every: time.Hour}))
	alice.ok(client.ForConfiguration)
	alice.Regroup(body.Regroup{Action: body.Create, ID: id("patch"), Preconfigured: id("template"), Users: ids("alice", "carol")})
	alice.ok(client.ForRegroup)
	in := alice.call(client.CallOptions{Group: id("ems"), Priority: client.Priority{Emergency: body.True}}, bob)
	in[0].hangUp()
	in[1].ended()
	alice.Alert(id("fire"), client.Priority{Alert: body.True})
	alice.ok(client.ForAlert)
	settle(alice)

	restart(s)
	v := look(s)
	for f, want := range (view{
		{binding, id("carol")}: yes, {affiliation, id("alice")}: join(ids("ems", "fire")), {settings, id("bob")}: "manual",
		{regroup, id("patch")}: yes, {emergency, id("ems")}: yes, {alert, id("fire")}: join(ids("alice")), {inCall, id("bob")}: "",
	}) {
		must(t, differ(f.kind, v[f], want))
	}
	must(t, differ(configuration, triggers(t, s, "dave"), "hourly"))
	bob.RefreshSettings() // by the entity tag from before
	bob.ok(client.ForSettings)
	in = alice.call(client.CallOptions{Group: id("patch")}, carol)
	in[1].speak(in[0])
}

func TestInteropTCPClientRegistersAgain(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice := dial(t, s, "alice", client.Dialer{Protocol: transport.TCP}, client.Config{}).enrol("fire")
	fire := client.CallOptions{Group: id("fire")}
	in := newPhone(t, s, "bob", "fire").call(fire, newPhone(t, s, "carol", "fire"), alice)
	settle(in[0].phone)
	restart(s)
	testbed.Eventually(t, func() error { return differ(binding, look(s)[fact{binding, id("alice")}], "") })
	_, err := alice.Call(fire)
	must(t, err)
	if r := expect(alice, client.Final(client.ForCall)); r.OK() {
		t.Fatal("a new connection was taken for the one that was bound")
	}
	again := party{alice, expect[client.Established](alice.enrol("fire"), nil).Call} // affiliating gets her invited
	again.speak(in[0], in[1])
	again.release()
	in[0].speak(again)
}
