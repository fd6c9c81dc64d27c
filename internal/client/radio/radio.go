// Package radio drives the soft client step by step on real sockets, for tests and for the demo.
// [Dial] returns a [Radio]. Each of its steps waits for the outcome, and fails the test if that is
// wrong or does not come:
//
//	alice := radio.Dial(t, dialer, client.Config{User: aliceID}).SignIn(fire)
//	bob := radio.Dial(t, dialer, client.Config{User: bobID}).SignIn(fire)
//	alice.Connect(client.CallOptions{Group: fire}, bob)
//	radio.AwaitFloorControl(alice, bob)
//	alice.Say(bob)
//	alice.Leave()
//	bob.Ended()
//
// For anything else, call the client's own method, and then [Radio.OK], [Radio.Gets] or [Await].
// [Run] takes the same steps outside a test.
package radio

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A Radio is a soft client that keeps its events. One goroutine at a time may take its steps.
type Radio struct {
	*client.Conn
	T        T
	Name     string        // the user part of its identity
	Patience time.Duration // the longest that one wait takes; 30 s
	Interval time.Duration // between the frames that Speak sends; 20 ms

	// Inbox holds each event until a wait takes it, so a wait also finds what came before it began.
	Inbox client.Inbox
	// Current is the call that the steps act on. Joined sets it, and it stays set when the call ends.
	Current *client.Call

	protocol transport.Protocol
}

// Dial starts a radio, which sends nothing yet, and is closed when the test ends.
// If c has an OnEvent, that sees each event before the inbox does.
func Dial(t T, d client.Dialer, c client.Config) *Radio {
	t.Helper()
	name, _, _ := strings.Cut(strings.TrimPrefix(string(c.User), "sip:"), "@")
	r := &Radio{T: t, Name: name, Patience: 30 * time.Second, protocol: cmp.Or(d.Protocol, transport.UDP)}
	observe := c.OnEvent
	c.OnEvent = func(e client.Event) {
		if observe != nil {
			observe(e)
		}
		r.Inbox.Put(e)
	}
	conn, err := client.Dial(d, c)
	if err != nil {
		t.Fatalf("%v", err)
	}
	r.Conn = conn
	t.Cleanup(func() { r.Close() })
	return r
}

// Await takes the oldest event of type E that matches, and waits if there is none. A nil match takes any.
func Await[E client.Event](r *Radio, match func(E) bool) E {
	r.T.Helper()
	return Expect(r, fmt.Sprintf("a %T", *new(E)), match)
}

// Expect is Await with a description of the event, for the failure's message.
func Expect[E client.Event](r *Radio, what string, match func(E) bool) E {
	r.T.Helper()
	ctx, cancel := context.WithTimeout(r.T.Context(), r.Patience)
	defer cancel()
	e, err := client.Wait(ctx, &r.Inbox, match)
	if err != nil {
		r.T.Fatalf("%s did not get %s within %v", r.Name, what, r.Patience)
	}
	return e
}

// Forget drops the events of type E so far, so that no later step takes one for its own.
func Forget[E client.Event](r *Radio) {
	for found := true; found; {
		_, found = client.Take[E](&r.Inbox, nil)
	}
}

// Final waits for the final response to a request, whatever its status.
func (r *Radio) Final(purpose client.Purpose) client.Response {
	r.T.Helper()
	return Expect(r, "an answer to the "+string(purpose), client.Final(purpose))
}

// Gets is Final for a response that must have the status. A 500 must also say when to try again.
func (r *Radio) Gets(purpose client.Purpose, status int) client.Response {
	r.T.Helper()
	res := r.Final(purpose)
	if res.Status != status {
		r.T.Fatalf("%s's %s got %d, not %d %s", r.Name, purpose, res.Status, status, res.Header("Warning"))
	}
	if seconds, _ := strconv.Atoi(res.Header("Retry-After")); status == 500 && seconds < 1 {
		r.T.Fatalf("%s's %s got a 500 with Retry-After %q", r.Name, purpose, res.Header("Retry-After"))
	}
	return res
}

// OK waits for the 200 to a request.
func (r *Radio) OK(purpose client.Purpose) {
	r.T.Helper()
	r.Gets(purpose, 200)
}

// SignIn registers, and affiliates to the groups if there are any. It returns r.
func (r *Radio) SignIn(groups ...calls.ID) *Radio {
	r.T.Helper()
	r.Register()
	r.OK(client.ForRegistration)
	if len(groups) > 0 {
		r.AffiliateTo(groups...)
	}
	return r
}

// LoseConnection closes the radio's connection, and keeps it away until Reconnect.
// With client.Config.Reconnect, its calls go on.
func (r *Radio) LoseConnection() {
	r.T.Helper()
	if err := r.Drop(); err != nil {
		r.T.Fatalf("%s cannot drop its connection: %v", r.Name, err)
	}
}

// Reconnect makes a new connection after LoseConnection, and registers on it.
func (r *Radio) Reconnect() {
	r.T.Helper()
	r.Reregister()
	r.ComesBack()
}

// TurnTo is Reconnect at another node of a cluster, which must be among client.Config.OtherServers.
func (r *Radio) TurnTo(server netip.AddrPort) {
	r.T.Helper()
	r.LoseConnection()
	r.SetServer(transport.Flow{Protocol: r.protocol, Local: r.Addr(), Remote: server})
	r.Reconnect()
}

// ComesBack waits until a REGISTER is accepted, as one is after a radio with client.Config.Reconnect has lost its
// server for a while. It forgets the attempts that failed.
func (r *Radio) ComesBack() {
	r.T.Helper()
	Expect(r, "its registration back", func(res client.Response) bool { return res.Granted > 0 })
	for found := true; found; {
		_, found = client.Take(&r.Inbox, client.Final(client.ForRegistration))
	}
}

// AffiliateTo replaces the radio's affiliations.
func (r *Radio) AffiliateTo(groups ...calls.ID) {
	r.T.Helper()
	r.Affiliate(groups)
	r.OK(client.ForAffiliation)
}
