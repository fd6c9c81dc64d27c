//go:build interop

package cluster

import (
	"fmt"
	"os"
	"slices"
	"strconv"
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
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// resumes waits for speech from a new owner, which must come within the limit.
func resumes(t *testing.T, since time.Time, old *node, listeners ...*device) time.Duration {
	t.Helper()
	took := hear(since, old, listeners...).Round(time.Millisecond)
	if took > takeoverLimit {
		t.Errorf("speech resumed after %v", took)
	}
	return took
}

// $MCPTT_KILLS is how many times the owner is killed; 3.
func TestInteropKilledOwner(t *testing.T) {
	rounds := 3
	if n, err := strconv.Atoi(os.Getenv("MCPTT_KILLS")); err == nil {
		rounds = n
	}
	w := newWorld(t)
	w.groupCall(fire, emergency)
	var times []time.Duration
	for round := range rounds {
		talker := w.devices()[round%3]
		listeners := slices.DeleteFunc(w.devices(), func(r *device) bool { return r == talker })
		stop := talker.chatter(time.Second)
		hear(time.Now(), nil, listeners...)

		old, killed := w.owner(fire), time.Now()
		old.Kill()
		times = append(times, resumes(t, killed, old, listeners...))
		stop()
		if got := w.owner(fire).priority(fire); got != "emergency" {
			t.Fatalf("round %d: the priority is %q", round, got)
		}
		stillIn(w.devices()...)
		old.Start()
		neverAgain(old, killed, w.devices()...)
	}
	t.Logf("speech resumed after %v", times)

	// The dialogs work from the clients' side too.
	w.alice.Current.Change(client.Change{Priority: client.Priority{Emergency: body.False}})
	w.alice.OK(client.ForChange)
	w.owner(fire).awaitPriority(fire, "normal")
	w.alice.Leave()
	w.bob.Leave()
	w.carol.Ended()
}

func TestInteropPausedOwner(t *testing.T) {
	w := newWorld(t, "service: {t1: 1m}")
	w.groupCall(fire, emergency)
	// The pause falls in a burst, so the owner wakes to a socket full of speech from a talker who has its floor.
	defer w.alice.chatter(time.Minute)()
	hear(time.Now(), nil, w.bob, w.carol)

	old, paused := w.owner(fire), time.Now()
	old.Signal(syscall.SIGSTOP)
	t.Logf("speech resumed after %v", resumes(t, paused, old, w.bob, w.carol))
	old.Signal(syscall.SIGCONT)
	old.awaitPriority(fire, "")
	old.awaitLog("etcd is back")

	time.Sleep(2 * time.Second)
	hear(time.Now(), nil, w.bob, w.carol)
	neverAgain(old, paused, w.devices()...)
	stillIn(w.devices()...)
	w.owner(fire).awaitPriority(fire, "emergency")

	// It is a full member again.
	hear(time.Now(), old, w.newDevice("dave", old, transport.UDP))
}

// An owner that wakes to an overdue timer must not end a call that has moved on without it.
func TestInteropPausedOwnerSendsNoStaleBye(t *testing.T) {
	w := newWorld(t, "groups: {fire: {hang_timer: 14s}}")
	w.groupCall(fire, client.Priority{})
	w.alice.talkUntilHeard(w.bob, w.carol)
	time.Sleep(time.Second)

	old, paused := w.owner(fire), time.Now()
	old.Signal(syscall.SIGSTOP)
	defer w.alice.chatter(time.Second)()
	resumes(t, paused, old, w.bob, w.carol)
	time.Sleep(time.Until(paused.Add(15 * time.Second)))
	old.Signal(syscall.SIGCONT)
	old.awaitLog("etcd is back")
	time.Sleep(time.Second)
	for _, r := range w.devices() {
		if r.hadBye.Load() { // its CSeq would be too low for this client, but not every client checks
			t.Errorf("%s was sent a BYE", r.User())
		}
	}
	stillIn(w.devices()...)
	hear(time.Now(), old, w.bob, w.carol)
}

func TestInteropShortPauseMovesNothing(t *testing.T) {
	w := newWorld(t, "cluster: {lease: 12s}")
	w.groupCall(fire, emergency)
	owner := w.owner(fire)
	owner.Signal(syscall.SIGSTOP)
	time.Sleep(6200 * time.Millisecond) // over half the lease
	owner.Signal(syscall.SIGCONT)
	w.bob.talkUntilHeard(w.alice, w.carol)
	if now := w.owner(fire); now != owner {
		t.Errorf("the group moved from %s to %s", owner.name, now.name)
	}
}

// A killed etcd gives every lease its time again. A frozen one wakes to find them all run out.
func TestInteropEtcdStopped(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]struct{ begin, end func(*etcdServer) }{
		"killed": {func(e *etcdServer) { e.Kill() }, (*etcdServer).start},
		"frozen": {func(e *etcdServer) { e.Signal(syscall.SIGSTOP) }, (*etcdServer).thaw},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			dave := w.newDevice("dave", w.nodes[0], transport.TCP)
			idle := id("g1") // it has had a call, and so has an owner
			w.bob.AffiliateTo(fire, idle)
			w.carol.AffiliateTo(fire, idle)
			w.etcd.quietRevision()
			w.bob.shortCall(client.CallOptions{Group: idle}, w.carol)
			w.groupCall(fire, client.Priority{})
			dave.Joined()
			owner := w.owner(fire)
			stop := w.alice.chatter(time.Second)
			began := time.Now()
			outage.begin(w.etcd)
			for _, n := range w.nodes {
				n.awaitLog("etcd is unreachable")
			}

			refused := func(res client.Response) {
				t.Helper()
				if warning := res.Header("Warning"); !strings.Contains(warning, "etcd is unreachable") {
					t.Errorf("the refusal of the %s says %q", res.Purpose, warning)
				}
			}
			w.bob.Affiliate([]calls.ID{fire, police})
			refused(w.bob.Gets(client.ForAffiliation, 500))
			w.bob.Regroup(merger)
			refused(w.bob.Gets(client.ForRegroup, 500))
			refused(w.bob.Refused(client.CallOptions{Group: police}, 500)) // which has no owner

			w.bob.shortCall(client.CallOptions{Group: idle}, w.carol)
			w.bob.shortCall(client.CallOptions{Users: []calls.ID{id("carol")}}, w.carol)

			time.Sleep(time.Until(began.Add(25 * time.Second)))
			w.alice.raise()
			w.bob.toldOfEmergency()
			time.Sleep(time.Until(began.Add(30 * time.Second)))
			outage.end(w.etcd)
			for _, n := range w.nodes {
				n.awaitLog("etcd is back")
			}
			time.Sleep(3 * time.Second)

			stillIn(w.alice, w.bob, w.carol, dave)
			last, longest := began, time.Duration(0)
			for _, p := range append(w.carol.since(began), packet{at: time.Now(), from: owner.SIP.Addr()}) {
				if last, longest = p.at, max(longest, p.at.Sub(last)); p.from != owner.SIP.Addr() {
					t.Fatalf("the call moved to %v", p.from)
				}
			}
			if t.Logf("the longest silence was %v", longest); longest > 3*time.Second {
				t.Error("speech did not go on")
			}
			w.bob.AffiliateTo(fire, police)

			// What happened meanwhile has been stored.
			killed := time.Now()
			owner.Kill()
			resumes(t, killed, owner, w.bob, w.carol)
			stop()
			w.owner(fire).awaitPriority(fire, "emergency")
		})
	}
}

// The owner runs on without etcd, while the others take its place.
func TestInteropCutOffOwner(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, emergency)
	defer w.alice.chatter(time.Second)()
	old, cut := w.owner(fire), time.Now()
	old.cable.cut(true)
	resumes(t, cut, old, w.bob, w.carol)
	old.awaitPriority(fire, "") // it has been told directly
	complete := time.Now()

	// It misses changes that are then compacted away.
	dave := w.newDevice("dave", w.owner(fire), transport.UDP)
	w.alice.SetServer(transport.Flow{Protocol: transport.UDP, Remote: dave.home.SIP})
	w.alice.AffiliateTo(fire, police)
	if _, err := w.etcd.client.Compact(t.Context(), w.etcd.revision(), etcd.WithCompactPhysical()); err != nil {
		t.Fatal(err)
	}
	old.cable.cut(false)
	old.awaitLog("etcd is back")
	old.awaitLog("reads everything again")
	dave.SetServer(transport.Flow{Protocol: transport.UDP, Remote: old.SIP})
	testbed.Eventually(t, func() error {
		if dave.Affiliate([]calls.ID{police}); !dave.Final(client.ForAffiliation).OK() {
			return fmt.Errorf("%s does not know dave", old.name)
		}
		return nil
	})
	time.Sleep(2 * time.Second)
	hear(time.Now(), nil, w.bob, w.carol)
	neverAgain(old, complete, w.devices()...)
	stillIn(w.devices()...)
	w.owner(fire).awaitPriority(fire, "emergency")
}

func TestInteropEmergencyRaisedWhileTheOwnerIsDead(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	old := w.owner(fire)
	old.Kill()
	raiser := w.elsewhere(old)[0]
	raiser.Alert(fire, client.Priority{Alert: body.True})
	raiser.OK(client.ForAlert)
	for _, r := range w.devices() {
		if r != raiser {
			radio.Await(r.Radio, func(m client.Message) bool { return m.Info.Alert == body.True })
		}
	}
}

// A node that only carries a UDP client's signalling costs it nothing. A TCP client that drops its call with its
// connection is invited again when it has registered, and need not affiliate.
func TestInteropKilledEdge(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	owner := w.owner(fire)
	stranded, raiser := w.elsewhere(owner)[0], w.elsewhere(owner)[1]
	dave := w.newDevice("dave", stranded.home, transport.TCP)
	dave.Joined() // by late entry

	stranded.home.Kill()
	raiser.talkUntilHeard(stranded)
	raiser.raise() // its re-INVITE is on its way to the dead node
	stranded.toldOfEmergency()
	stillIn(w.devices()...)
	if cause := dave.Ended().Cause; cause != dialog.Disconnected {
		t.Errorf("dave's call ended with %q", cause)
	}
	stranded.Leave()

	dave.turnTo(raiser.home)
	dave.Joined()
	raiser.talkUntilHeard(dave)
	owner.awaitLegs(testbed.Patience, append(w.elsewhere(stranded.home), dave)...)
}

func TestInteropClientBehindNATFollowsItsCall(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, client.Priority{})
	old := w.owner(fire)
	hidden, talker := w.elsewhere(old)[0], w.elsewhere(old)[1]
	hidden.Leave()
	hidden.Connect(client.CallOptions{Group: fire, Media: &client.MediaOptions{Advertise: testbed.Address()}})
	defer talker.chatter(time.Second)()
	hear(time.Now(), nil, hidden)
	w.etcd.quietRevision()

	killed := time.Now()
	old.Kill()
	resumes(t, killed, old, hidden)
}

func TestInteropTimerDeadlineCarriesOver(t *testing.T) {
	const tng3 = 12 * time.Second
	w := newWorld(t, fmt.Sprintf("groups: {fire: {tng3: %v}}", tng3))
	began := time.Now()
	w.groupCall(fire, client.Priority{})
	killed := time.Now()
	w.owner(fire).Kill()
	ended := w.bob.Ended().Time
	if ended.Sub(began) < tng3 || ended.Sub(killed) > tng3+3*time.Second { // a timer that began again would be 5 s late
		t.Errorf("the call ended after %v", ended.Sub(began))
	}
}

func TestInteropWholeClusterRestarts(t *testing.T) {
	w := newWorld(t)
	w.groupCall(fire, emergency)
	for _, n := range w.nodes {
		n.Kill()
	}
	for _, n := range w.nodes {
		n.Start()
	}
	w.bob.talkUntilHeard(w.alice, w.carol)
	stillIn(w.devices()...)
	w.owner(fire).awaitPriority(fire, "emergency")
}
