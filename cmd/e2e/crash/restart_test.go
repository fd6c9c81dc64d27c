//go:build interop

package crash

import (
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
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
func settle(p *radio.Radio) {
	p.T.Helper()
	time.Sleep(300 * time.Millisecond)
	p.SignIn()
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
			carol := dial(t, s, "carol", client.Dialer{}, client.Config{Media: hidden}).SignIn(id("fire"))
			alice, bob := signIn(t, s, "alice", "fire"), signIn(t, s, "bob", "fire")
			alice.Connect(client.CallOptions{Group: id("fire")}, bob, carol)
			settle(alice)
			alice.Speak(bob, carol)
			settle(alice)
			before := s.Calls()

			stop(t, s) // while alice has the floor
			s.Start()
			must(t, differ("calls", s.Calls(), before))
			must(t, differ("talkers", len(list(s, "calls", "")[0].Talking), 0))
			alice.AwaitFloor(client.NoPermission)
			bob.Say(alice, carol)

			stop(t, s) // what was restored is stored well too
			s.Start()
			carol.Say(alice, bob)
			bob.Leave()
			alice.Speak(carol)
			alice.Leave()
			carol.Ended()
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
			alice, bob := signIn(t, s, "alice"), signIn(t, s, "bob")
			alice.Connect(client.CallOptions{Users: ids("bob"), Media: &media}, bob)
			settle(alice)
			restart(s)
			alice.Speak(bob)
			if !media.NoFloor {
				alice.Release()
			}
			bob.Speak(alice)
			bob.Leave()
			alice.Ended()
			noCalls(t, s)
		})
	}
}

func TestInteropAmbientCallGoesOn(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice, bob := signIn(t, s, "alice"), signIn(t, s, "bob")
	alice.Connect(client.CallOptions{Users: ids("bob"), Ambient: body.RemoteInit}, bob)
	bob.Speak(alice)
	settle(alice)
	restart(s)
	bob.Speak(alice)

	alice.Current.Talk(client.Burst{Frames: [][]byte{make([]byte, 160)}, Regardless: true})
	radio.Await[client.Talked](alice, nil)
	bob.Speak(alice)
	if _, heard := client.Take[client.Speech](&bob.Inbox, nil); heard {
		t.Error("bob heard his listener")
	}
	alice.Leave()
	bob.Ended()
	noCalls(t, s)
}

func TestInteropTimersKeepTheirDeadlines(t *testing.T) {
	const limit, down = 10 * time.Second, 5 * time.Second
	over := func(bob *radio.Radio) time.Time { return bob.Ended().Time }
	normal := func(bob *radio.Radio) time.Time {
		return radio.Await(bob, func(m client.Modified) bool { return m.Info.Emergency == body.False }).Time
	}
	for name, c := range map[string]struct {
		config   string
		priority client.Priority
		down     time.Duration
		expiry   func(*radio.Radio) time.Time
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
			alice, bob := signIn(t, s, "alice", "ems"), signIn(t, s, "bob", "ems")
			earliest := time.Now().Add(limit)
			alice.Connect(client.CallOptions{Group: id("ems"), Priority: c.priority}, bob)
			settle(alice)
			s.Kill()
			time.Sleep(c.down)
			afresh := time.Now().Add(limit) // the soonest that a timer which began again could expire
			s.Start()
			if at := c.expiry(bob); at.Before(earliest) || !at.Before(afresh) {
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
			alice, bob := signIn(t, s, "alice", "ems"), signIn(t, s, "bob", "ems")
			bob.SetPolicy(client.Ring)
			alice.Start(o)
			radio.Await[client.Invited](bob, nil)
			settle(alice)
			must(t, differ("calls", len(s.Calls()), 1))
			restart(s)
			noCalls(t, s)
			bob.SetPolicy(client.AnswerAtOnce)
			alice.Connect(o, bob)
			alice.Speak(bob)
		})
	}
}

func TestInteropAcknowledgedStateIsBack(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice, bob, carol := signIn(t, s, "alice", "fire", "ems"), signIn(t, s, "bob", "ems"), signIn(t, s, "carol", "police")
	bob.PublishSettings(body.Manual)
	bob.OK(client.ForSettings)
	alice.ConfigureLocation(body.MCPTT, ids("dave"), location.NewConfiguration(location.Full, time.Minute, location.Periodic{TriggerID: "hourly", Every: time.Hour}))
	alice.OK(client.ForConfiguration)
	alice.Regroup(body.Regroup{Action: body.Create, ID: id("patch"), Preconfigured: id("template"), Users: ids("alice", "carol")})
	alice.OK(client.ForRegroup)
	alice.Connect(client.CallOptions{Group: id("ems"), Priority: client.Priority{Emergency: body.True}}, bob)
	alice.Leave()
	bob.Ended()
	alice.Alert(id("fire"), client.Priority{Alert: body.True})
	alice.OK(client.ForAlert)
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
	bob.OK(client.ForSettings)
	alice.Connect(client.CallOptions{Group: id("patch")}, carol)
	carol.Speak(alice)
}

func TestInteropTCPClientKeepsItsCall(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice := dial(t, s, "alice", client.Dialer{Protocol: transport.TCP}, client.Config{Reconnect: true}).SignIn(id("fire"))
	bob, carol := signIn(t, s, "bob", "fire"), signIn(t, s, "carol", "fire")
	bob.Connect(client.CallOptions{Group: id("fire")}, carol, alice)
	settle(bob)
	restart(s)
	alice.ComesBack()
	radio.Await[client.Modified](alice, nil)
	alice.Say(bob, carol)
	bob.Speak(alice)
	alice.Leave()
}

// Without Reconnect, a client ends its calls with its connection.
func TestInteropTCPClientThatLostItsCallIsInvitedAgain(t *testing.T) {
	t.Parallel()
	s := newServer(t, station)
	s.Start()
	alice := dial(t, s, "alice", client.Dialer{Protocol: transport.TCP}, client.Config{}).SignIn(id("fire"))
	fire := client.CallOptions{Group: id("fire")}
	bob, carol := signIn(t, s, "bob", "fire"), signIn(t, s, "carol", "fire")
	bob.Connect(fire, carol, alice)
	settle(bob)
	restart(s)
	alice.Ended()
	alice.Refused(fire, 404) // a new connection is a stranger's until it registers
	alice.SignIn().Joined()
	alice.Say(bob, carol)
	bob.Speak(alice)
}
