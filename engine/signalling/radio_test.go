package signalling_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A radio is a soft client on real sockets.
type radio struct {
	*client.Conn
	inbox  client.Inbox
	call   *client.Call
	bursts int
}

func dial(server signalling.Endpoint, config client.Config) *radio {
	r := &radio{}
	config.OnEvent = r.inbox.Put
	_, trust := certificates()
	r.Conn = must(client.Dial(client.Dialer{
		Protocol: transport.Protocol(server.Transport), Server: server.Addr, TLS: trust,
	}, config))
	return r
}

func next[E client.Event](r *radio, match func(E) bool) (E, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	event, err := client.Wait(ctx, &r.inbox, match)
	if err != nil {
		err = fmt.Errorf("%s waits for %T: %w", r.User(), event, err)
	}
	return event, err
}

// succeeds waits for a request's final response, which must be a 2xx.
func (r *radio) succeeds(purpose client.Purpose) error {
	res, err := next(r, client.Final(purpose))
	if err == nil && !res.OK() {
		err = fmt.Errorf("%s's %s got %d %s", r.User(), purpose, res.Status, res.Header("Warning"))
	}
	return err
}

func (r *radio) enrol(group calls.ID) error {
	r.Register()
	if err := r.succeeds(client.ForRegistration); err != nil {
		return err
	}
	r.Affiliate([]calls.ID{group})
	return r.succeeds(client.ForAffiliation)
}

// connect makes a call, and waits until the caller and the others are in it.
func (r *radio) connect(options client.CallOptions, others ...*radio) error {
	if _, err := r.Call(options); err != nil {
		return err
	}
	if err := r.succeeds(client.ForCall); err != nil {
		return err
	}
	for _, member := range append(others, r) {
		up, err := next[client.Established](member, nil)
		if err != nil {
			return err
		}
		member.call = up.Call
		// The first floor message shows that the server has connected the leg.
		if _, err := next(member, func(f client.Floor) bool { return f.Call == up.Call }); err != nil {
			return err
		}
	}
	return nil
}

// talk takes the floor, and checks that each listener hears the burst byte for byte.
func (r *radio) talk(listeners ...*radio) error {
	r.bursts++
	var frames [][]byte
	for i := range 3 {
		frames = append(frames, fmt.Appendf(nil, "%s, burst %d, frame %d", r.User(), r.bursts, i))
	}
	r.call.Press(0)
	r.call.Talk(client.Burst{Frames: frames, Interval: time.Millisecond})
	for _, l := range listeners {
		for _, frame := range frames {
			if heard, err := next[client.Speech](l, nil); err != nil || string(heard.Payload) != string(frame) {
				return fmt.Errorf("%s heard %q, not %q: %w", l.User(), heard.Payload, frame, err)
			}
		}
	}
	r.call.Release()
	for deadline := time.Now().Add(patience); r.call.FloorState() != client.NoPermission; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			return fmt.Errorf("%s's floor is still %q", r.User(), r.call.FloorState())
		}
	}
	return nil
}

func groupCall(group string) client.CallOptions { return client.CallOptions{Group: id(group)} }

func emergencyCall(group string) client.CallOptions {
	return client.CallOptions{Group: id(group), Priority: client.Priority{Emergency: body.True}}
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (w *world) radio(config client.Config) *radio {
	r := dial(w.endpoint, config)
	w.t.Cleanup(func() { r.Close() })
	return r
}

// member returns a radio that is registered, and affiliated to the group.
func (w *world) member(user, group string) *radio {
	w.t.Helper()
	r := w.radio(client.Config{User: id(user)})
	ok(w.t, r.enrol(id(group)))
	return r
}

// fireCall returns the two parties of a call in progress.
func (w *world) fireCall() (alice, bob *radio) {
	w.t.Helper()
	alice, bob = w.member("alice", "fire"), w.member("bob", "fire")
	ok(w.t, alice.connect(groupCall("fire"), bob))
	return alice, bob
}

// gets waits for a final response of the given status. A 500 must say when to try again.
func (r *radio) gets(t *testing.T, purpose client.Purpose, status int) client.Response {
	t.Helper()
	res, err := next(r, client.Final(purpose))
	ok(t, err)
	if res.Status != status {
		t.Fatalf("%s's %s got %d %s, want %d", r.User(), purpose, res.Status, res.Header("Warning"), status)
	}
	if seconds, _ := strconv.Atoi(res.Header("Retry-After")); status == 500 && seconds < 1 {
		t.Errorf("the 500 has Retry-After %q", res.Header("Retry-After"))
	}
	return res
}

func (r *radio) isRefused(t *testing.T, options client.CallOptions, status int) client.Response {
	t.Helper()
	must(r.Call(options))
	return r.gets(t, client.ForCall, status)
}

// aliceCallsFire is the examples' traffic: two soft clients register, and hold a call with speech.
func aliceCallsFire(server signalling.Endpoint) string {
	alice, bob := dial(server, client.Config{User: id("alice")}), dial(server, client.Config{User: id("bob")})
	defer alice.Close()
	defer bob.Close()
	err := errors.Join(alice.enrol(id("fire")), bob.enrol(id("fire")), alice.connect(groupCall("fire"), bob))
	if err == nil {
		err = alice.talk(bob)
	}
	if err != nil {
		return err.Error()
	}
	alice.call.HangUp()
	if !must(next[client.HungUp](alice, nil)).Answered {
		return "the BYE got no answer"
	}
	return "bob heard alice"
}

// askOptions returns the status line of the response to an OPTIONS.
func askOptions(server signalling.Endpoint) string {
	conn := must(net.Dial("udp", server.Addr.String()))
	defer conn.Close()
	defer time.AfterFunc(patience, func() { conn.Close() }).Stop()
	must(conn.Write([]byte(rawRequest("OPTIONS", "UDP", conn.LocalAddr(), 1, "", ""))))
	return strings.TrimSpace(must(bufio.NewReader(conn).ReadString('\n')))
}
