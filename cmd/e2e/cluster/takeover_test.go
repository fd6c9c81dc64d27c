//go:build interop

package cluster

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func (r *device) raise() {
	r.T.Helper()
	r.Current.Change(client.Change{Priority: emergency})
	r.OK(client.ForChange)
}

func (r *device) toldOfEmergency() {
	r.T.Helper()
	radio.Await(r.Radio, func(m client.Modified) bool { return m.Info.Emergency == body.True })
}

// awaitEmergency waits until one of some nodes has a group's call as an emergency.
func awaitEmergency(t *testing.T, group calls.ID, nodes ...*node) {
	t.Helper()
	testbed.Eventually(t, func() error {
		if !slices.ContainsFunc(nodes, func(n *node) bool { return n.priority(group) == "emergency" }) {
			return fmt.Errorf("the emergency of %s is lost", group)
		}
		return nil
	})
}

func (w *world) but(not *node) []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n == not })
}

func (w *world) awaitUnbound(user calls.ID, at *node) {
	w.t.Helper()
	testbed.Eventually(w.t, func() error {
		if strings.Contains(at.Do("GET", "/v1/users", ""), string(user)) {
			return fmt.Errorf("%s is still bound at %s", user, at.name)
		}
		return nil
	})
}

func TestInteropEmergencyRaisedOnACutOffOwner(t *testing.T) {
	w := newWorld(t, "cluster: {lease: 10s}")
	w.groupCall(fire, client.Priority{})
	old := w.owner(fire)
	old.cable.cut(true)
	w.elsewhere(old)[0].raise()
	awaitEmergency(t, fire, w.but(old)...)
	old.awaitPriority(fire, "")
}

// Nothing of the call is ever in etcd.
func TestInteropEmergencyCallWhoseOwnerDiesInAnOutage(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	w.alice.Leave()
	w.bob.Leave()
	w.carol.Ended()
	w.etcd.quietRevision()
	old := w.owner(fire)
	w.etcd.Kill()
	old.awaitLog("etcd is unreachable")

	w.alice.Connect(client.CallOptions{Group: fire, Priority: emergency}, w.bob.Radio, w.carol.Radio)
	w.alice.talkUntilHeard(w.bob, w.carol)
	time.Sleep(2 * time.Second)
	old.Kill()
	w.etcd.start()
	awaitEmergency(t, fire, w.but(old)...)
	w.bob.talkUntilHeard(w.alice, w.carol)
}

// The owner must know its own write when etcd is back, or it would give up all that has happened since.
func TestInteropWriteWhoseAnswerIsLost(t *testing.T) {
	w := newWorld(t, "cluster: {lease: 10s}")
	w.groupCall(fire, client.Priority{})
	owner, record := w.owner(fire), "mcptt/1/record/session/group/"+string(fire)
	before := w.etcd.value(record)
	owner.cable.mute.Store(true)
	w.carol.Leave()
	testbed.Eventually(t, func() error {
		if w.etcd.value(record) == before {
			return fmt.Errorf("%s is unchanged", record)
		}
		return nil
	})
	for _, n := range w.nodes {
		n.cable.cut(true)
	}
	owner.cable.mute.Store(false)
	w.alice.raise()
	testbed.Eventually(t, func() error {
		if left := w.etcd.get(shared+"member/", etcd.WithPrefix()).Count; left > 0 {
			return fmt.Errorf("%d leases are left", left)
		}
		return nil
	})
	owner.cable.cut(false)
	owner.awaitLog("etcd is back")
	if strings.Contains(owner.Output(), "session given up") {
		t.Error("the owner took its own write for another node's")
	}
	awaitEmergency(t, fire, owner)
}

// The re-INVITE is lost with the client's edge, and then the owner dies before it can send it again.
func TestInteropNewOwnerRepeatsTheNewsOfAnEmergency(t *testing.T) {
	w := newWorld(t, "cluster: {lease: 10s}")
	w.groupCall(fire, client.Priority{})
	old := w.owner(fire)
	untold, raiser := w.elsewhere(old)[0], w.elsewhere(old)[1]
	untold.home.Kill()
	raiser.raise()
	old.Kill()
	untold.toldOfEmergency()
}

// The connection outlives the pause, and only its end can tell the client that it must register again.
func TestInteropPausedEdgeDisconnectsItsClients(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	owner := w.owner(fire)
	edge := w.but(owner)[0]
	dave := w.newRoamer("dave", edge, transport.TCP)
	dave.Joined()

	edge.Signal(syscall.SIGSTOP)
	owner.awaitLog("a node has gone")
	w.elsewhere(edge)[0].raise()
	edge.Signal(syscall.SIGCONT)
	radio.Await[client.Disconnected](dave.Radio, nil)
	dave.ComesBack()
	dave.toldOfEmergency()
	w.alice.talkUntilHeard(dave)
	stillIn(append(w.devices(), dave)...)
}

func TestInteropTrustedPeerFollowsItsCall(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		protocol transport.Protocol
		killEdge bool
	}{
		"UDP, owner": {transport.UDP, false}, "UDP, edge": {transport.UDP, true},
		"TCP, owner": {transport.TCP, false}, "TCP, edge": {transport.TCP, true},
	} {
		t.Run(name, func(t *testing.T) {
			addr := testbed.Address()
			w := newWorld(t, fmt.Sprintf("sip: {trusted_peers: [%v]}", addr))
			w.groupCall(fire, client.Priority{})
			victim := w.owner(fire)
			edge, talker := w.elsewhere(victim)[0].home, w.elsewhere(victim)[1]
			peer := w.connect(client.Config{User: id("dave"), Peer: true}, addr, edge, c.protocol)
			peer.AffiliateTo(fire)
			peer.Connect(client.CallOptions{Group: fire})
			defer talker.chatter(time.Second)()
			hear(time.Now(), nil, peer)
			w.etcd.quietRevision()

			if c.killEdge {
				victim = edge
			}
			victim.Kill()
			if c.killEdge && c.protocol == transport.TCP { // the soft client's dialog ends with its connection, unlike a server's
				owner := w.owner(fire).SIP.Addr()
				testbed.Eventually(t, func() error {
					if from := peer.inviter.Load(); from == nil || *from != owner {
						return fmt.Errorf("the last INVITE came from %v, want %v", from, owner)
					}
					return nil
				})
				return
			}
			radio.Await[client.Modified](peer.Radio, nil)
			hear(time.Now(), victim, peer)
			w.etcd.quietRevision()
			talker.raise()
			peer.toldOfEmergency()
			peer.Leave()
		})
	}
}

func TestInteropRequestCountsOnceTowardsTheRate(t *testing.T) {
	w := newWorld(t, "limits: {rate_per_source: 5}")
	const burst = 10
	time.Sleep(2 * time.Second) // which forgives the registration
	for range burst {
		w.alice.Start(client.CallOptions{Users: []calls.ID{id("dave")}})
	}
	for range burst {
		if res := w.alice.Final(client.ForCall); res.Status == 500 {
			t.Fatalf("a call within the limit got 500 %s", res.Header("Warning"))
		}
	}
}
