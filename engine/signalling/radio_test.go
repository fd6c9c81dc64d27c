package signalling_test

import (
	"bufio"
	"context"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func dial(t radio.T, server signalling.Endpoint, config client.Config) *radio.Radio {
	t.Helper()
	_, trust := certificates()
	r := radio.Dial(t, client.Dialer{Protocol: transport.Protocol(server.Transport), Server: server.Addr, TLS: trust}, config)
	r.Interval = time.Millisecond
	return r
}

// connect makes a call, and waits until the server has connected every leg.
func connect(caller *radio.Radio, options client.CallOptions, others ...*radio.Radio) {
	caller.T.Helper()
	caller.Connect(options, others...)
	radio.AwaitFloorControl(append(others, caller)...)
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

func (w *world) radio(config client.Config) *radio.Radio { return dial(w.t, w.endpoint, config) }

// member returns a radio that is registered, and affiliated to the group.
func (w *world) member(user, group string) *radio.Radio {
	w.t.Helper()
	return w.radio(client.Config{User: id(user)}).SignIn(id(group))
}

// fireCall returns the two parties of a call in progress.
func (w *world) fireCall() (alice, bob *radio.Radio) {
	w.t.Helper()
	alice, bob = w.member("alice", "fire"), w.member("bob", "fire")
	connect(alice, groupCall("fire"), bob)
	return alice, bob
}

// aliceCallsFire is the examples' traffic: two soft clients register, and hold a call with speech.
func aliceCallsFire(server signalling.Endpoint) string {
	err := radio.Run(context.Background(), func(t radio.T) {
		alice := dial(t, server, client.Config{User: id("alice")}).SignIn(id("fire"))
		bob := dial(t, server, client.Config{User: id("bob")}).SignIn(id("fire"))
		connect(alice, groupCall("fire"), bob)
		alice.Say(bob)
		alice.Leave()
	})
	if err != nil {
		return err.Error()
	}
	return "bob heard alice"
}

// askOptions returns the status line of the response to an OPTIONS.
func askOptions(server signalling.Endpoint) string {
	conn := must(net.Dial("udp", server.Addr.String()))
	defer conn.Close()
	defer time.AfterFunc(deadline, func() { conn.Close() }).Stop()
	must(conn.Write([]byte(rawRequest("OPTIONS", "UDP", conn.LocalAddr(), 1, "", ""))))
	return strings.TrimSpace(must(bufio.NewReader(conn).ReadString('\n')))
}
