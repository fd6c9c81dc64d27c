package signalling_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/media"
)

func TestOutOfPorts(t *testing.T) {
	w := start(t, setup{media: media.Config{MinPort: 19500, MaxPort: 19503}})
	dave, erin := w.member("dave", "police"), w.member("erin", "police")
	alice, bob := w.fireCall()
	for range 3 {
		if res := dave.Refused(groupCall("police"), 500); !strings.Contains(res.Header("Warning"), "ports") {
			t.Errorf("the cause is %q", res.Header("Warning"))
		}
	}
	// A refusal goes before its session is closed.
	eventually(t, "media sessions", func() int { return w.relay.Stats().Sessions }, 1)
	alice.Say(bob)
	w.endsClean()
	connect(dave, groupCall("police"), erin)
	erin.Say(dave)
}

// onlyAnEmergencyGetsIn checks a server that is past a limit. Dave may raise an emergency, and erin may not.
func onlyAnEmergencyGetsIn(t *testing.T, dave, erin *radio.Radio) {
	t.Helper()
	dave.Refused(groupCall("police"), 500)
	erin.Refused(emergencyCall("police"), 403)
	connect(dave, emergencyCall("police"), erin)
	dave.Say(erin)
}

func TestTheLimitOnSessions(t *testing.T) {
	w := start(t, setup{engine: engine.Config{Limits: engine.Limits{Sessions: 1}}})
	alice, bob := w.fireCall()
	onlyAnEmergencyGetsIn(t, w.member("dave", "police"), w.member("erin", "police"))
	alice.Say(bob)
	w.endsClean()
}

func TestTheLimitOnBindings(t *testing.T) {
	w := start(t, setup{engine: engine.Config{Limits: engine.Limits{Bindings: 2}}})
	alice, bob := w.member("alice", "fire"), w.member("bob", "fire")
	carol := w.radio(client.Config{User: id("carol")})
	carol.Register()
	carol.Gets(client.ForRegistration, 500)
	bob.SignIn()
	connect(alice, emergencyCall("fire"), bob)
	bob.Deregister()
	bob.OK(client.ForRegistration)
	carol.SignIn(id("fire"))
}

// stoppedClock runs timers but stands still, so that no allowance is ever renewed.
type stoppedClock struct {
	clock.Real
	at time.Time
}

func (c stoppedClock) Now() time.Time { return c.at }

func TestTheRateOfEachSource(t *testing.T) {
	const rate, burst = 5, 10
	w := start(t, setup{engine: engine.Config{Clock: stoppedClock{at: time.Now()}}, sip: signalling.Config{Limits: signalling.Limits{RatePerSource: rate}}})
	dave, erin := w.member("dave", "police"), w.member("erin", "police")
	for _, r := range []*radio.Radio{dave, erin} {
		for range burst - 1 {
			r.Refused(groupCall("nowhere"), 404)
		}
		r.Refused(groupCall("nowhere"), 500)
	}
	alice, bob := w.fireCall()
	onlyAnEmergencyGetsIn(t, dave, erin)
	dave.SignIn()
	alice.Say(bob)
	w.endsClean()
}

func TestTheLimitOnRequestsInFlight(t *testing.T) {
	const limit = 4
	w := start(t, setup{sip: signalling.Config{Limits: signalling.Limits{RequestsInFlight: limit}}})
	dave, erin := w.member("dave", "police"), w.member("erin", "police")
	alice, bob := w.member("alice", "fire"), w.member("bob", "fire")
	bob.SetPolicy(client.Ring)
	for range limit {
		alice.Start(client.CallOptions{Users: []calls.ID{bob.User()}})
		radio.Await[client.Invited](bob, nil)
	}
	onlyAnEmergencyGetsIn(t, dave, erin)
	for _, call := range alice.Calls() {
		call.HangUp()
		radio.Await[client.HungUp](alice, nil)
	}
	w.endsClean()
	connect(erin, groupCall("police"), dave)
}

func TestAPanicInAHostsCodeEndsOneRequest(t *testing.T) {
	w := start(t, setup{
		engine: engine.Config{Policy: engine.Policy{Authorise: func(_ context.Context, in calls.Invite) *calls.Refusal {
			if in.Group == id("police") {
				panic("the host's policy")
			}
			return nil
		}}},
	})
	alice, bob := w.fireCall()
	w.member("dave", "police").Refused(groupCall("police"), 500)
	equal(t, "the panic is logged", strings.Contains(w.logged(), "the host's policy"), true)
	alice.Say(bob)
	w.endsClean()
}

// gatedStore finishes a write only when the test gives it a result.
type gatedStore struct {
	gated   atomic.Bool
	results chan error
}

func (*gatedStore) Load(func(string, []byte) error) error { return nil }

func (s *gatedStore) Write(changes map[string][]byte, done func(error)) {
	_, carol := changes["user/"+string(id("carol"))]
	if carol && s.gated.Load() {
		go func() { done(<-s.results) }()
	} else {
		go done(nil)
	}
}

func TestABindingIsStoredBeforeIts200(t *testing.T) {
	store := &gatedStore{results: make(chan error)}
	w := start(t, setup{engine: engine.Config{Store: store}})
	alice, bob := w.fireCall()
	carol := w.radio(client.Config{User: id("carol")})
	store.gated.Store(true)
	for status, result := range map[int]error{500: errors.New("disk full"), 200: nil} {
		carol.Register()
		alice.Say(bob)
		_, early := client.Take(&carol.Inbox, client.Final(client.ForRegistration))
		equal(t, "a response before the write is done", early, false)
		store.results <- result
		carol.Gets(client.ForRegistration, status)
	}
	store.gated.Store(false)
}
