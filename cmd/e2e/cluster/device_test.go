//go:build interop

package cluster

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// grace is how long an owner keeps the leg of a device that it cannot reach.
const grace = 30 * time.Second

// failures are the ways to lose a node.
var failures = map[string]func(*node){
	"killed":    func(n *node) { n.Kill() },
	"paused":    func(n *node) { n.Signal(syscall.SIGSTOP) },
	"shut down": func(n *node) { n.Stop() },
}

// newRoamer returns a device that keeps its calls when its connection closes, and is affiliated to fire and police.
func (w *world) newRoamer(name string, home *node, protocol transport.Protocol) *device {
	w.t.Helper()
	r := w.connect(client.Config{User: id(name), Reconnect: true}, testbed.Address(), home, protocol)
	r.SignIn(fire, police)
	return r
}

// turnTo has a device register at another node, and do nothing else.
func (r *device) turnTo(n *node) {
	r.T.Helper()
	r.home = n
	r.TurnTo(n.address(r.protocol))
}

// awaitLegs waits until a node's one call has a leg for each of some devices, and no other.
func (n *node) awaitLegs(limit time.Duration, devices ...*device) {
	n.t.Helper()
	var want []calls.ID
	for _, r := range devices {
		want = append(want, r.User())
	}
	slices.Sort(want)
	testbed.Within(n.t, limit, func() error {
		var list struct {
			Calls []struct{ Legs []struct{ User calls.ID } }
		}
		n.Get("/v1/calls", &list)
		var got []calls.ID
		for _, call := range list.Calls {
			for _, leg := range call.Legs {
				got = append(got, leg.User)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			return fmt.Errorf("%s has legs for %v, want %v", n.name, got, want)
		}
		return nil
	})
}

// Two devices turn to each survivor: one at once, and one when the edge has been evicted. So for some the new node
// is the owner, and for some the owner is a third node.
func TestInteropDevicesOutliveTheirEdge(t *testing.T) {
	t.Parallel()
	for how, fail := range failures {
		for role, isOwner := range map[string]bool{"the owner": true, "not the owner": false} {
			t.Run(how+", "+role, func(t *testing.T) { devicesOutliveTheirEdge(t, fail, isOwner) })
		}
	}
}

func devicesOutliveTheirEdge(t *testing.T, fail func(*node), isOwner bool) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	edge := w.owner(fire)
	if !isOwner {
		edge = w.but(edge)[0]
	}
	survivors, mates := w.but(edge), w.elsewhere(edge)
	quick := []*device{w.newRoamer("dave", edge, transport.TCP), w.newRoamer("erin", edge, transport.TLS)}
	slow := []*device{w.newRoamer("frank", edge, transport.TLS), w.newRoamer("gina", edge, transport.TCP)}
	roamers := slices.Concat(quick, slow)
	var watchers []*watcher
	for _, r := range roamers {
		r.Joined()
		watchers = append(watchers, r.watch())
	}
	w.etcd.quietRevision()

	fail(edge)
	for i, r := range quick {
		r.turnTo(survivors[i])
	}
	for i, r := range slow {
		survivors[i].awaitLog("a node has gone")
		r.turnTo(survivors[i])
	}
	for _, r := range roamers {
		radio.Await[client.Modified](r.Radio, nil)
	}
	mates[0].talkUntilHeard(roamers...)
	w.etcd.quietRevision()

	// The dialogs work both ways, and go on doing so when a paused edge has woken.
	edge.Signal(syscall.SIGCONT)
	if !edge.Exited() {
		edge.awaitLog("etcd is back")
	}
	roamers[0].raise()
	for _, r := range roamers[1:] {
		r.toldOfEmergency()
	}
	roamers[1].talkUntilHeard(mates[0], roamers[0], roamers[2], roamers[3])
	stillIn(roamers...)

	mates[0].Leave()
	for _, s := range watchers {
		s.toldOfLeaving(mates[0])
	}
	mates[1].AffiliateTo(fire, police)
	mates[1].Connect(client.CallOptions{Group: police}, roamers[0].Radio, roamers[1].Radio, roamers[2].Radio, roamers[3].Radio)
	for _, s := range watchers {
		s.changeAffiliations()
		s.Leave()
	}
}

func TestInteropMovingDeviceGetsTheEmergencyThatItMissed(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	owner := w.owner(fire)
	one, other := w.but(owner)[0], w.but(owner)[1]
	moves := map[*device]*node{
		w.newRoamer("dave", one, transport.TLS):    other,
		w.newRoamer("erin", one, transport.TCP):    owner,
		w.newRoamer("frank", owner, transport.TCP): one,
	}
	var watchers []*watcher
	for r := range moves {
		r.Joined()
		watchers = append(watchers, r.watch())
	}
	w.etcd.quietRevision()

	for r := range moves {
		r.LoseConnection()
	}
	w.alice.raise()
	w.bob.toldOfEmergency()
	for r, to := range moves {
		r.turnTo(to)
		r.toldOfEmergency()
		w.alice.talkUntilHeard(r)
		stillIn(r)
	}
	w.carol.Leave()
	for _, s := range watchers {
		s.toldOfLeaving(w.carol)
		s.changeAffiliations()
		s.Leave()
	}
}

// Both devices lose their edge. Erin is back at once, and dave too late.
func TestInteropLateDeviceIsReleasedAndInvitedAgain(t *testing.T) {
	t.Parallel()
	for role, isOwner := range map[string]bool{"the owner": true, "not the owner": false} {
		t.Run(role, func(t *testing.T) {
			w := newWorld(t)
			w.groupCall(fire, client.Priority{})
			edge := w.owner(fire)
			if !isOwner {
				edge = w.but(edge)[0]
			}
			dave, erin := w.newRoamer("dave", edge, transport.TLS), w.newRoamer("erin", edge, transport.TLS)
			dave.Joined()
			erin.Joined()
			w.etcd.quietRevision()

			killed := time.Now()
			edge.Kill()
			erin.turnTo(w.but(edge)[0])
			radio.Await[client.Modified](erin.Radio, nil)
			owner := w.owner(fire)
			owner.awaitLegs(grace+testbed.Patience, w.alice, w.bob, w.carol, erin)
			if waited := time.Since(killed); waited < grace {
				t.Errorf("dave was released after %v", waited)
			}

			dave.turnTo(slices.DeleteFunc(w.but(edge), func(n *node) bool { return n == owner })[0])
			dave.Ended()
			dave.Joined()
			erin.talkUntilHeard(dave)
			stillIn(erin)
		})
	}
}

// Dave comes before bob for the last place in a call. When his port has closed, only his edge gets the ICMP error.
func TestInteropICMPAtTheEdgeFreesAPlace(t *testing.T) {
	w := newWorld(t, "groups: {fire: {max_participants: 2, priority: {dave: 200}}}")
	w.carol.AffiliateTo()
	w.etcd.quietRevision()
	w.alice.shortCall(client.CallOptions{Group: fire}, w.bob)
	owner := w.owner(fire)
	dave := w.newDevice("dave", w.but(owner)[0], transport.UDP)
	w.etcd.quietRevision()
	w.alice.Connect(client.CallOptions{Group: fire}, dave.Radio)
	owner.awaitLegs(testbed.Patience, w.alice, dave)
	owner.Do("DELETE", "/v1/calls/"+owner.Calls()[0].ID, "")
	dave.Ended()
	w.etcd.quietRevision()

	dave.Close()
	w.alice.Start(client.CallOptions{Group: fire})
	w.bob.Patience = 20 * time.Second // an unanswered INVITE would hold the place for 32 s
	w.bob.Joined()
	owner.awaitLegs(testbed.Patience, w.alice, w.bob)
}

// Dave's newer device is the one to ask, until it is lost. Alice asks at a node that has neither.
func TestInteropLocationRequestReachesALiveDevice(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(w *world, r *device){
		"connection closed": func(_ *world, r *device) { r.LoseConnection() },
		"edge killed": func(w *world, r *device) {
			r.home.Kill()
			w.alice.home.awaitLog("a node has gone")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			locate := func(r *device, latitude float64) {
				t.Helper()
				if err := r.SetLocation(location.Point{Latitude: latitude}); err != nil {
					t.Fatal(err)
				}
				radio.Forget[client.Message](r.Radio)
				w.etcd.quietRevision()
				w.alice.RequestLocation(body.MCPTT, []calls.ID{id("dave")}, location.Request{ID: fmt.Sprint(latitude), Refresh: true})
				radio.Expect(r.Radio, "a location request", func(m client.Message) bool { return m.Location.Request != nil })
				radio.Expect(w.alice.Radio, "a location report", func(m client.Message) bool { return m.Location.Report != nil })
			}
			older := w.newRoamer("dave", w.nodes[1], transport.TCP)
			w.etcd.quietRevision()
			newer := w.newRoamer("dave", w.nodes[2], transport.TLS)
			locate(newer, 10)
			lose(w, newer)
			locate(older, 20)

			older.LoseConnection()
			newer.turnTo(w.nodes[1])
			locate(newer, 30)
		})
	}
}
