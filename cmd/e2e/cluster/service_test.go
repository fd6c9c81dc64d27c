//go:build interop

package cluster

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

var merger = body.Regroup{Action: body.Create, ID: id("merger"), Preconfigured: id("template"), Groups: []calls.ID{fire, police}}

func TestInteropOwnersSpread(t *testing.T) {
	w := newWorld(t)
	groups := []calls.ID{fire, police, id("g1"), id("g2"), id("g3"), id("g4"), id("g5"), id("g6")}
	for _, r := range w.devices() {
		r.AffiliateTo(groups...)
	}
	owners := map[string]int{}
	for i, group := range groups {
		devices := slices.Concat(w.devices(), w.devices())[i%3:][:3]
		devices[0].Connect(client.CallOptions{Group: group}, devices[1].Radio, devices[2].Radio)
		devices[1].talkUntilHeard(devices[0], devices[2])
		owners[w.owner(group).name]++
		devices[0].Leave()
		devices[1].Leave()
		devices[2].Ended()
	}
	if len(owners) != len(w.nodes) {
		t.Errorf("the groups' owners are %v", owners)
	}
	w.etcd.quietRevision()
	if left := w.etcd.get("mcptt/1/record/", etcd.WithPrefix(), etcd.WithKeysOnly()).Kvs; len(left) > 0 {
		t.Errorf("records are left: %s", left)
	}
}

func TestInteropTalkingWritesNothing(t *testing.T) {
	w := newWorld(t)
	idle := w.etcd.quietRevision()
	w.groupCall(fire, client.Priority{})
	setUp := w.etcd.quietRevision()
	for i, r := range w.devices() { // a port's SSRC is stored when it is first heard
		r.talkUntilHeard(w.devices()[(i+1)%3])
	}
	before, began := w.etcd.quietRevision(), time.Now()
	grants := 0
	for i := 0; grants < 30 && i < 100; i++ {
		w.devices()[i%3].talkUntilHeard(w.devices()[(i+1)%3])
		all := slices.Concat(w.alice.since(began), w.bob.since(began), w.carol.since(began))
		grants = len(slices.DeleteFunc(all, func(p packet) bool { return !p.grant }))
	}
	after := w.etcd.quietRevision()
	t.Logf("%d writes to set the call up, %d for the members' first bursts, %d for %d more", setUp-idle, before-setUp, after-before, grants)
	if grants < 30 || after != before {
		t.Fail()
	}
}

func TestInteropPrivateCall(t *testing.T) {
	w := newWorld(t)
	dave := w.newDevice("dave", w.nodes[1], transport.TCP)
	toDave := client.CallOptions{Users: []calls.ID{id("dave")}}

	dave.SetPolicy(client.Ring)
	cancelled := w.alice.Start(toDave)
	dave.Current = radio.Await[client.Invited](dave.Radio, nil).Call
	radio.Await(w.alice.Radio, func(r client.Response) bool { return r.Status == 180 })
	cancelled.HangUp()
	radio.Await[client.HungUp](w.alice.Radio, nil)
	if cause := dave.Ended().Cause; cause != dialog.Cancelled {
		t.Errorf("the ringing ended with %q", cause)
	}
	client.Take(&w.alice.Inbox, client.Final(client.ForCall))

	dave.SetPolicy(client.AnswerAtOnce)
	w.alice.Connect(toDave, dave.Radio)
	dave.talkUntilHeard(w.alice)
	w.etcd.quietRevision()
	killed := time.Now()
	w.alice.home.Kill()
	stop := dave.chatter(time.Second)
	resumes(t, killed, w.alice.home, w.alice)
	stop()

	dave.Deregister() // the end of a binding at one node ends a call at another
	w.alice.Ended()
	w.etcd.quietRevision()
	if left := w.etcd.get(shared+"owner/", etcd.WithPrefix(), etcd.WithKeysOnly()).Kvs; len(left) > 0 {
		t.Errorf("owner keys are left: %s", left)
	}
}

func TestInteropAmbientListeningEndsWhenItsSubjectCalls(t *testing.T) {
	w := newWorld(t)
	w.alice.Connect(client.CallOptions{Users: []calls.ID{id("bob")}, Ambient: body.RemoteInit}, w.bob.Radio)
	w.bob.Current.Talk(client.Burst{Frames: frames(500)})
	hear(time.Now(), nil, w.alice)
	listening := w.bob.Current

	w.bob.Connect(client.CallOptions{Users: []calls.ID{id("carol")}}) // which is on bob's node
	w.alice.Ended()
	w.bob.Current = listening
	w.bob.Ended()
}

func TestInteropRegroup(t *testing.T) {
	w := newWorld(t)
	w.carol.AffiliateTo(police)
	w.alice.Regroup(merger)
	w.alice.OK(client.ForRegroup)
	for _, r := range w.devices() {
		radio.Await(r.Radio, func(m client.Message) bool { return m.Regroup != nil && m.Regroup.ID == merger.ID })
	}
	w.bob.Connect(client.CallOptions{Group: merger.ID}, w.alice.Radio, w.carol.Radio)
	w.carol.talkUntilHeard(w.alice, w.bob)

	remover := w.elsewhere(w.owner(merger.ID))[0]
	remover.Regroup(body.Regroup{Action: body.Remove, ID: merger.ID})
	remover.OK(client.ForRegroup)
	for _, r := range w.devices() {
		r.Ended()
	}

	// A group in an emergency cannot be regrouped, whichever node is asked.
	w.alice.Connect(client.CallOptions{Group: fire, Priority: emergency})
	w.etcd.quietRevision()
	asker := w.elsewhere(w.owner(fire))[0]
	asker.Regroup(merger)
	asker.Gets(client.ForRegroup, 403)
}

func TestInteropRivalRegroups(t *testing.T) {
	w := newWorld(t)
	for i, r := range w.devices() {
		rival := merger
		rival.ID = id(fmt.Sprint("merger", i))
		r.Regroup(rival)
	}
	var won []calls.ID
	for i, r := range w.devices() {
		if r.Final(client.ForRegroup).OK() {
			won = append(won, id(fmt.Sprint("merger", i)))
		}
	}
	if len(won) != 1 {
		t.Fatalf("the same groups are in %v", won)
	}
	for _, n := range w.nodes {
		testbed.Eventually(t, func() error {
			var list struct{ Regroups []struct{ ID calls.ID } }
			if n.Get("/v1/regroups", &list); len(list.Regroups) != 1 || list.Regroups[0].ID != won[0] {
				return fmt.Errorf("%s has %v, want %s", n.name, list.Regroups, won[0])
			}
			return nil
		})
	}
}

// One user's devices affiliate on three nodes at once. Each is affiliated everywhere if it was told so, or else nowhere.
func TestInteropRivalAffiliations(t *testing.T) {
	w := newWorld(t, "auth: {max_devices: 100}")
	everywhere := func(group calls.ID, want int) {
		t.Helper()
		for _, n := range w.nodes {
			testbed.Eventually(t, func() error {
				if known := strings.Count(n.Do("GET", "/v1/users", ""), string(group)); known != want {
					return fmt.Errorf("%s has %d affiliations to %s, want %d", n.name, known, group, want)
				}
				return nil
			})
		}
	}
	var devices []*device
	for i := range 12 {
		devices = append(devices, w.newDevice("dave", w.nodes[i%3], transport.UDP))
		everywhere(fire, len(w.devices())+len(devices))
	}
	for _, d := range devices {
		d.Affiliate([]calls.ID{police})
	}
	accepted := 0
	for _, d := range devices {
		if d.Final(client.ForAffiliation).OK() {
			accepted++
		}
	}
	t.Logf("%d of %d changes were accepted", accepted, len(devices))
	w.etcd.quietRevision()
	if stored := strings.Count(w.etcd.value(shared+"user/"+string(id("dave"))), string(police)); stored != accepted || accepted == 0 {
		t.Errorf("etcd has %d affiliations", stored)
	}
	everywhere(police, accepted)
}

func TestInteropLocation(t *testing.T) {
	w := newWorld(t)
	if err := w.bob.SetLocation(location.Point{Latitude: 48.5, Longitude: 2.25}); err != nil {
		t.Fatal(err)
	}
	w.alice.RequestLocation(body.MCPTT, []calls.ID{id("bob")}, location.Request{ID: "1", Refresh: true})
	radio.Await(w.alice.Radio, func(m client.Message) bool { return m.Location.Report != nil })
}

func TestInteropConferenceSubscription(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	watcher := w.elsewhere(w.owner(fire))[0]
	subscription := watcher.Current.SubscribeConference()
	radio.Await(watcher.Radio, func(n client.Notified) bool { return n.Conference != nil })
	subscription.End()
	radio.Await[client.Unsubscribed](watcher.Radio, nil)
}

// The owner cannot see that it has been replaced, and so only the fence stops its write.
func TestInteropStaleWriteIsFenced(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	owner := w.owner(fire)
	ownerKey, recordKey := shared+"owner/session/group/"+string(fire), "mcptt/1/record/session/group/"+string(fire)
	record := w.etcd.value(recordKey)
	if _, err := w.etcd.client.Put(t.Context(), ownerKey, owner.name); err != nil { // the same name, without its lease
		t.Fatal(err)
	}
	w.alice.Current.Change(client.Change{Priority: emergency})
	owner.awaitLog("session given up")
	owner.awaitPriority(fire, "")
	if w.etcd.value(recordKey) != record {
		t.Error("the stale owner has changed the record")
	}
}

func TestInteropTunnelRefusesStrangers(t *testing.T) {
	w := newWorld(t)
	var member struct{ Tunnel string }
	if err := json.Unmarshal([]byte(w.etcd.value(shared+"member/a")), &member); err != nil {
		t.Fatal(err)
	}
	public, private, _ := ed25519.GenerateKey(nil)
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		t.Fatal(err)
	}
	for name, certificates := range map[string][]tls.Certificate{"no key": nil, "its own key": {{Certificate: [][]byte{der}, PrivateKey: private}}} {
		conn, err := tls.Dial("tcp", member.Tunnel, &tls.Config{InsecureSkipVerify: true, Certificates: certificates, NextProtos: []string{"mcptt-cluster/1"}})
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
		if _, err := conn.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "certificate") {
			t.Errorf("a process with %s got %v", name, err)
		}
		conn.Close()
	}
}

func TestInteropNameInUse(t *testing.T) {
	w := newWorld(t)
	twin := w.newNode("a")
	twin.Configure("cluster: {lease: 2s}")
	twin.Launch()
	if err := twin.Wait(testbed.Patience); err == nil || !strings.Contains(twin.Output(), "another process has this node's name") {
		t.Errorf("the second process ended with %v: %s", err, twin.Output())
	}
	w.groupCall(fire, client.Priority{})
}
