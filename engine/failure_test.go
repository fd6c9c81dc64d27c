package engine_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/floor"
)

// disk is a store that keeps nothing, and takes as long over it as it is told to.
type disk struct {
	mu      sync.Mutex
	delay   time.Duration
	failure error
}

func (d *disk) set(delay time.Duration, failure error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.delay, d.failure = delay, failure
}

func (*disk) Load(func(string, []byte) error) error { return nil }

func (d *disk) Write(_ map[string][]byte, done func(error)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if failure := d.failure; done != nil {
		time.AfterFunc(d.delay, func() { done(failure) })
	}
}

// faultyDirectory lets a fault come before each look-up of the fire group.
type faultyDirectory struct {
	engine.Directory
	on    atomic.Bool
	fault func(context.Context) error
}

func (d *faultyDirectory) install(c *engine.Config) { d.Directory, c.Directory = c.Directory, d }

func (d *faultyDirectory) Group(ctx context.Context, group calls.ID) (*calls.GroupDocument, error) {
	if d.on.Load() && group == id("fire") {
		return nil, d.fault(ctx)
	}
	return d.Directory.Group(ctx, group)
}

func (w *world) priorityOf(group string) calls.Priority {
	for _, g := range must(w.Groups(w.t.Context())) {
		if g.ID == id(group) {
			return g.Priority
		}
	}
	return calls.Normal
}

func TestAPanicInThePlaneEndsOneCallAndKeepsTheEmergency(t *testing.T) {
	join := func(w *world) {
		if w.final(w.invite(w.t.Context(), groupCall("carol", "fire"))) == "" {
			w.t.Error("the INVITE got no final response")
		}
	}
	press := func(w *world) { w.floor("bob", floor.FloorRequest) }
	for methods, provoke := range map[string]func(*world){
		"Reserve": join, "Connect": join, "Route": press, "SendFloor": press,
		"Route SendFloor Remove Close": press,
		"Remove":                       func(w *world) { w.Deliver(w.t.Context(), calls.Ended{Leg: "leg 2"}, engine.Remote{}) },
		"Close":                        func(w *world) { _ = w.ReleaseCall(w.t.Context(), w.calls()[1].ID) }, // the result may go either way
	} {
		t.Run(methods, func(t *testing.T) {
			inWorld(t, nil, func(t *testing.T, w *world) {
				w.call(groupCall("dave", "police"), "200")
				time.Sleep(time.Second)
				w.call(emergencyCall("alice", "fire"), "200")
				w.plane.panicIn(strings.Fields(methods)...)
				provoke(w)
				equal(t, "groups with a call", w.groups(), []calls.ID{id("police")})
				w.plane.panicIn()
				equal(t, "media sessions", w.plane.sessions(), 1)
				equal(t, "the group's priority", w.priorityOf("fire"), calls.Emergency)
				equal(t, "the panic is logged", len(w.logged("the plane's")) > 0, true)
				w.talks("erin")

				w.call(emergencyCall("alice", "fire"), "200")
				w.talks("bob")
				time.Sleep(2 * time.Hour)
				equal(t, "the priority after TNG2", w.priorityOf("fire"), calls.Normal)
				contains(t, w.series(), "mcptt.calls.active value=0", "mcptt.legs.active value=0")
			})
		})
	}
}

func TestAPanicDuringSetUpRefusesTheCall(t *testing.T) {
	for _, method := range []string{"Open", "Reserve", "Connect"} {
		t.Run(method, func(t *testing.T) {
			inWorld(t, nil, func(t *testing.T, w *world) {
				w.plane.panicIn(method)
				w.call(groupCall("alice", "fire"), "500")
				w.plane.panicIn()
				equal(t, "calls and media sessions", len(w.calls())+w.plane.sessions(), 0)
				w.call(groupCall("alice", "fire"), "200")
			})
		})
	}
}

func TestAPanicInTheAuditFunctionOpensNoMicrophone(t *testing.T) {
	inWorld(t, func(c *engine.Config) {
		c.Audit = func(engine.AuditRecord) { panic("the host's audit") }
	}, func(t *testing.T, w *world) {
		w.call(groupCall("dave", "police"), "200")
		w.call(calls.Invite{
			Kind: calls.AmbientListening, Ambient: calls.RemoteInit,
			Caller: party("alice"), Callees: []calls.Callee{{ID: id("bob")}},
		}, "500")
		equal(t, "groups with a call", w.groups(), []calls.ID{id("police")})
		equal(t, "media sessions", w.plane.sessions(), 1)
		w.talks("erin")
	})
}

func TestAPanicInALookUpRefusesOneRequest(t *testing.T) {
	directory := &faultyDirectory{fault: func(context.Context) error { panic("the host's directory") }}
	inWorld(t, func(c *engine.Config) {
		directory.install(c)
		c.Policy.Authorise = func(_ context.Context, in calls.Invite) *calls.Refusal {
			if in.Group == id("police") {
				panic("the host's policy")
			}
			return nil
		}
	}, func(t *testing.T, w *world) {
		defer func() { equal(t, "a panic that reached the host", recover(), nil) }()
		w.call(emergencyCall("alice", "fire"), "200")
		w.call(groupCall("dave", "police"), "500")
		directory.on.Store(true)
		w.call(groupCall("bob", "fire"), "404")
		w.Reload(t.Context())
		equal(t, "the group's priority", w.priorityOf("fire"), calls.Emergency)
		w.talks("carol")
		contains(t, w.series(), "mcptt.panics value=3")
	})
}

func TestABrokenDirectoryLeavesCallsAlone(t *testing.T) {
	for name, fault := range map[string]func(context.Context) error{
		"failing": func(context.Context) error { return errors.New("no route to the GMS") },
		"silent": func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		},
	} {
		t.Run(name, func(t *testing.T) {
			directory := &faultyDirectory{fault: fault}
			inWorld(t, directory.install, func(t *testing.T, w *world) {
				w.call(groupCall("alice", "fire"), "200")
				directory.on.Store(true)
				in := groupCall("bob", "fire")
				in.Leg = "waiting"
				go w.Invite(t.Context(), in, remoteOf(id("bob")))
				w.talks("carol")
				w.call(groupCall("dave", "police"), "200")
				time.Sleep(3 * time.Second)
				if got := w.final(in.Leg); !strings.HasPrefix(got, "404, warning 114") {
					t.Errorf("got %q", got)
				}
				w.Reload(t.Context())
				w.talks("carol")
				equal(t, "legs", len(w.calls()[0].Legs)+len(w.calls()[1].Legs), 5)
			})
		})
	}
}

func TestAnEmergencyWaitsForTheStoreButNotForEver(t *testing.T) {
	for _, c := range []struct {
		delay, answered time.Duration
		failure         error
	}{
		{delay: 200 * time.Millisecond, answered: 200 * time.Millisecond},
		{delay: time.Minute, answered: time.Second},
		{delay: time.Millisecond, answered: time.Millisecond, failure: errors.New("disk full")},
	} {
		t.Run(fmt.Sprint(c.delay), func(t *testing.T) {
			disk := &disk{}
			inWorld(t, func(c *engine.Config) { c.Store = disk }, func(t *testing.T, w *world) {
				disk.set(c.delay, c.failure)
				w.call(groupCall("dave", "police"), "200")
				w.talks("erin")
				leg := w.invite(t.Context(), emergencyCall("alice", "fire"))
				time.Sleep(c.answered - time.Nanosecond)
				equal(t, "the response before the state is stored", w.final(leg), "")
				time.Sleep(time.Nanosecond)
				equal(t, "the response", w.final(leg), "200")
				w.talks("bob")
				equal(t, "a failure is logged", len(w.logged("disk full")) > 0, c.failure != nil)
			})
		})
	}
}

// An SDP answer moves a party without waiting for the store. What waits after that depends on the record as it then is.
func TestOnlyAMoveThatIsNotStoredWaits(t *testing.T) {
	for name, c := range map[string]struct {
		offer engine.Remote
		waits bool
	}{"back to the first address": {remoteOf(id("alice")), true}, "a refresh": {mediaAt(7000), false}} {
		t.Run(name, func(t *testing.T) {
			disk := &disk{}
			inWorld(t, func(c *engine.Config) { c.Store = disk }, func(t *testing.T, w *world) {
				leg := w.call(groupCall("alice", "fire"), "200")
				w.Deliver(t.Context(), calls.Reinvited{Leg: leg}, mediaAt(7000))
				time.Sleep(time.Second)
				synctest.Wait()
				disk.set(100*time.Millisecond, nil)
				w.signals = nil
				w.Deliver(t.Context(), calls.Reinvite{Leg: leg, From: id("alice")}, c.offer)
				equal(t, "the 200 waits", w.final(leg) == "", c.waits)
				time.Sleep(100 * time.Millisecond)
				equal(t, "the response", w.final(leg), "200")
			})
		})
	}
}

// A group that stops being a temporary one can be handed over while its caller is still being authorised.
// The core then connects that caller twice.
func TestASecondConnectEndsNoCall(t *testing.T) {
	directory := must(documents.New(documents.Set{Groups: []*calls.GroupDocument{{ID: id("fire"), Constituents: []calls.ID{farGroup}}}}))
	inWorld(t, func(c *engine.Config) { c.Directory = directory }, func(t *testing.T, w *world) {
		w.invite(t.Context(), calls.Invite{Group: id("fire"), Caller: calls.Party{User: id("dave")}, Associated: farGroup})
		asked := w.signals[0].(calls.Invitation).Leg
		equal(t, "Replace", directory.Replace(documents.Set{Groups: []*calls.GroupDocument{{ID: id("fire")}}}), nil)
		w.call(calls.Invite{Group: id("fire"), Caller: calls.Party{User: id("erin")}, Temporary: "sip:patch@partner.example.org"}, "200")
		w.Deliver(t.Context(), calls.Accepted{Leg: asked, Authorised: true}, mediaAt(7000))
		equal(t, "groups with a call", w.groups(), []calls.ID{id("fire")})
	})
}

// The floor takes the caller in before the answer is written, and a panic may come between the two.
func TestAPanicBeforeTheAnswerRefusesTheCall(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.plane.panicIn("SendFloor")
		w.call(groupCall("alice", "fire"), "500")
		equal(t, "calls and media sessions", len(w.calls())+w.plane.sessions(), 0)
	})
}

func TestAHostsOwnFrontEndRaisesAnAlert(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		replies := make(chan *calls.Refusal, 1)
		reply := func(r *calls.Refusal) { replies <- r }
		alert := calls.Alert{From: party("bob"), Group: id("fire"), Indications: calls.Indications{Alert: calls.True}}
		w.Alert(t.Context(), alert, reply)
		equal(t, "the reply without the right", fmt.Sprint(<-replies), "403")
		alert.From = party("alice")
		w.Alert(t.Context(), alert, reply)
		equal(t, "the reply", <-replies, nil)
		equal(t, "alerts", must(w.Groups(t.Context()))[0].Alerts, []calls.ID{id("alice")})
	})
}

func TestLookUpsWorkBeforeStart(t *testing.T) {
	e := must(engine.New(engine.Config{Directory: must(documents.New())}))
	defer e.Close()
	allowed, refusal := e.CheckAffiliations(t.Context(), party("alice"), []calls.ID{farGroup})
	equal(t, "the groups, and the refusal", fmt.Sprint(allowed, refusal == nil), "{[] []} true")
}

func TestAnUnknownKindOfCallIsRefused(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.Invite(t.Context(), calls.Invite{Leg: "odd", Kind: "adhoc", Caller: party("alice"), Callees: []calls.Callee{{ID: id("bob")}}}, remoteOf(id("alice")))
		synctest.Wait()
		equal(t, "signals", len(w.signals), 1)
		refuse, _ := w.signals[0].(calls.Refuse)
		equal(t, "refusal", fmt.Sprint(refuse.Refusal), "403, warning 100 function not allowed: a session type that is not supported")
	})
}

func TestDrain(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.call(groupCall("dave", "police"), "200")
		short, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		equal(t, "Drain with a call in progress", w.Drain(short), context.DeadlineExceeded)

		drained := make(chan error, 1)
		go func() { drained <- w.Drain(t.Context()) }()
		w.call(groupCall("alice", "fire"), "500")
		w.call(emergencyCall("bob", "fire"), "403")
		w.call(emergencyCall("dave", "police"), "403")
		w.call(emergencyCall("alice", "fire"), "200")
		w.talks("erin")
		time.Sleep(time.Second)
		equal(t, "drained early", len(drained), 0)
		w.releaseAll()
		equal(t, "Drain", <-drained, nil)
	})
}

func TestCloseFreesEverythingAndSendsNothing(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.call(emergencyCall("alice", "fire"), "200")
		sent := len(w.signals)
		w.Close()
		time.Sleep(2 * time.Hour)
		synctest.Wait()
		equal(t, "signals", len(w.signals), sent)
		equal(t, "media sessions", w.plane.sessions(), 0)
		root, _ := w.trace()
		equal(t, "the span that was exported", root.Name, "call")
		w.call(groupCall("dave", "police"), "500")
	})
}
