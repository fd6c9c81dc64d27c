//go:build interop

package cluster

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "4") // the tests mostly wait; the command line still overrides it
	testbed.Main(m)
}

// takeoverLimit is the promise: with the default lease, speech resumes within it.
const takeoverLimit = 10 * time.Second

const documents = `
service: {t2: 60s}
location: {authorised: [alice]}
users:
  alice: &all {rights: [emergency, cancel-emergency, alert, regroup, private, remote-ambient]}
  bob: *all
  carol: *all
  dave: *all
groups:
  fire: &crew {members: [alice, bob, carol, dave, erin, frank, gina], hang_timer: 10m}
  police: *crew
  g1: *crew
  g2: *crew
  g3: *crew
  g4: *crew
  g5: *crew
  g6: *crew
  template: {preconfigured_only: true}`

var fire, police = id("fire"), id("police")

func id(name string) calls.ID { return calls.ID("sip:" + name + "@example.org") }

// A world is three nodes on one etcd, with one client registered on each and affiliated to fire.
type world struct {
	t                 testing.TB
	etcd              *etcdServer
	nodes             []*node
	alice, bob, carol *device
	trusted           *x509.CertPool // has the certificate of each node
}

type node struct {
	*testbed.Server
	t     testing.TB
	name  string
	cable *cable
}

// newWorld has its test run beside the others, as most of their time is spent waiting for leases.
func newWorld(t *testing.T, settings ...string) *world {
	t.Parallel()
	return startWorld(t, settings...)
}

func startWorld(t testing.TB, settings ...string) *world { return startWorldOf(t, "", settings...) }

// startWorldOf has the nodes run another program than this checkout's, if one is named.
func startWorldOf(t testing.TB, program string, settings ...string) *world {
	w := &world{t: t, etcd: startEtcd(t), trusted: x509.NewCertPool()}
	for _, name := range []string{"a", "b", "c"} {
		n := w.newNode(name)
		n.Program = program
		for _, s := range settings {
			n.Configure("%s", s)
		}
		n.Start()
		w.nodes = append(w.nodes, n)
	}
	w.alice = w.newDevice("alice", w.nodes[0], transport.UDP)
	w.bob = w.newDevice("bob", w.nodes[1], transport.UDP)
	w.carol = w.newDevice("carol", w.nodes[2], transport.UDP)
	return w
}

func (w *world) newNode(name string) *node {
	n := &node{Server: testbed.New(w.t), t: w.t, name: name, cable: w.etcd.newCable()}
	n.Configure(documents)
	n.ListenTLS(w.trusted)
	n.Configure("cluster: {node: %s, etcd: [%q]}", name, n.cable.url)
	return n
}

func (n *node) address(protocol transport.Protocol) netip.AddrPort {
	if protocol == transport.TLS {
		return n.TLS
	}
	return n.SIP
}

func (w *world) devices() []*device { return []*device{w.alice, w.bob, w.carol} }

// owner waits until a group has one.
func (w *world) owner(group calls.ID) (owner *node) {
	w.t.Helper()
	testbed.Eventually(w.t, func() error {
		name := w.etcd.value(shared + "owner/session/group/" + string(group))
		i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.name == name })
		if i < 0 {
			return fmt.Errorf("%s has no owner", group)
		}
		owner = w.nodes[i]
		return nil
	})
	return owner
}

// elsewhere returns the clients that are not registered on a node.
func (w *world) elsewhere(n *node) []*device {
	return slices.DeleteFunc(w.devices(), func(r *device) bool { return r.home == n })
}

// groupCall has alice call a group, and waits until all three are in the call and it is stored.
func (w *world) groupCall(group calls.ID, p client.Priority) {
	w.t.Helper()
	w.alice.Connect(client.CallOptions{Group: group, Priority: p}, w.bob.Radio, w.carol.Radio)
	w.etcd.quietRevision()
}

var emergency = client.Priority{Emergency: body.True}

// priority returns the priority of a group's call, as a node's administrator sees it, or "" if it has no such call.
func (n *node) priority(group calls.ID) string {
	for _, call := range n.Calls() {
		if call.Group == string(group) {
			return call.Priority
		}
	}
	return ""
}

func (n *node) awaitPriority(group calls.ID, want string) {
	n.t.Helper()
	testbed.Eventually(n.t, func() error {
		if got := n.priority(group); got != want {
			return fmt.Errorf("at %s, the call of %s has priority %q, want %q", n.name, group, got, want)
		}
		return nil
	})
}

func (n *node) awaitLog(text string) {
	n.t.Helper()
	testbed.Eventually(n.t, func() error {
		if !strings.Contains(n.Output(), text) {
			return fmt.Errorf("%s has not logged %q", n.name, text)
		}
		return nil
	})
}

// A device is a radio that notes where its speech and its grants come from.
type device struct {
	*radio.Radio
	home     *node
	protocol transport.Protocol
	hadBye   atomic.Bool
	inviter  atomic.Pointer[netip.Addr] // whence the last INVITE came

	mu      sync.Mutex
	packets []packet
}

type packet struct {
	at    time.Time
	from  netip.Addr
	grant bool
}

func (w *world) newDevice(name string, home *node, protocol transport.Protocol) *device {
	w.t.Helper()
	r := w.connect(client.Config{User: id(name)}, testbed.Address(), home, protocol)
	r.SignIn(fire)
	return r
}

func (w *world) connect(config client.Config, addr netip.Addr, home *node, protocol transport.Protocol) *device {
	w.t.Helper()
	r := &device{home: home, protocol: protocol}
	config.OnEvent = r.onEvent
	for _, n := range w.nodes {
		config.OtherServers = append(config.OtherServers, n.SIP)
	}
	r.Radio = radio.Dial(w.t, client.Dialer{
		Protocol: protocol, Server: home.address(protocol), Local: netip.AddrPortFrom(addr, 0), TLS: &tls.Config{RootCAs: w.trusted}, Tap: r.tap,
	}, config)
	return r
}

func (r *device) tap(d transport.Direction, f transport.Flow, raw []byte) {
	if d == transport.Received && bytes.HasPrefix(raw, []byte("INVITE ")) {
		r.inviter.Store(new(f.Remote.Addr()))
	}
	if d == transport.Received && bytes.HasPrefix(raw, []byte("BYE ")) {
		r.hadBye.Store(true)
	}
}

func (r *device) onEvent(e client.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch e := e.(type) {
	case client.Speech:
		r.packets = append(r.packets, packet{at: e.Time, from: e.From.Addr()})
	case client.Floor:
		if e.Message.Type == floor.FloorGranted {
			r.packets = append(r.packets, packet{at: e.Time, from: e.From.Addr(), grant: true})
		}
	}
}

func (r *device) since(t time.Time) []packet {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.packets), func(p packet) bool { return p.at.Before(t) })
}

// shortCall is a call to one other client, from its start to its end, beside any call that they are in.
func (r *device) shortCall(o client.CallOptions, other *device) {
	r.T.Helper()
	ours, theirs := r.Current, other.Current
	r.Connect(o, other.Radio)
	r.Leave()
	other.Ended()
	r.Current, other.Current = ours, theirs
}

// stillIn fails the test unless each client's call goes on, in the dialog that it began with.
func stillIn(devices ...*device) {
	for _, r := range devices {
		r.T.Helper()
		if !slices.Contains(r.Calls(), r.Current) {
			r.T.Fatalf("%s's call has ended: %+v", r.User(), r.Ended().Cause)
		}
	}
}

func frames(n int) [][]byte { return slices.Repeat([][]byte{make([]byte, 160)}, n) }

// chatter has a user talk in bursts, and press again whenever the floor is not theirs, until it is stopped.
func (r *device) chatter(burst time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(r.T.Context())
	call := r.Current
	var talking sync.WaitGroup
	talking.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			if call.FloorState() == client.NoPermission {
				call.Press(0)
				call.Talk(client.Burst{Frames: frames(int(burst / (20 * time.Millisecond))), Release: true})
			}
		}
		call.Release()
	})
	return func() {
		cancel()
		talking.Wait()
	}
}

// hear waits until every listener has had speech since a time, from any node but one, and returns how long that took.
func hear(since time.Time, not *node, listeners ...*device) (took time.Duration) {
	for _, r := range listeners {
		r.T.Helper()
		testbed.Eventually(r.home.t, func() error {
			for _, p := range r.since(since) {
				if !p.grant && (not == nil || p.from != not.SIP.Addr()) {
					took = max(took, p.at.Sub(since))
					return nil
				}
			}
			return fmt.Errorf("%s hears nothing", r.User())
		})
	}
	return took
}

// talkUntilHeard has a user talk until the listeners hear it.
func (r *device) talkUntilHeard(listeners ...*device) {
	r.T.Helper()
	defer r.chatter(200 * time.Millisecond)()
	hear(time.Now(), nil, listeners...)
}

// neverAgain fails the test if a client had speech or a grant from a node, after any from another.
func neverAgain(old *node, since time.Time, devices ...*device) {
	for _, r := range devices {
		r.T.Helper()
		packets := r.since(since)
		first := slices.IndexFunc(packets, func(p packet) bool { return p.from != old.SIP.Addr() })
		if first < 0 {
			r.T.Fatalf("%s had nothing from a new owner", r.User())
		}
		for _, p := range packets[first:] {
			if p.from != packets[first].from {
				r.T.Fatalf("%s has two owners: %v sent (grant: %v) %v after %v did", r.User(), p.from, p.grant, p.at.Sub(packets[first].at), packets[first].from)
			}
		}
	}
}
