//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"net/url"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

// An ambientCall is between two SIPps, of which the originator is always dispatch.
type ambientCall struct {
	*server
	way                  way
	kind                 string
	at                   map[string]netip.AddrPort
	listener, listenedTo string
	otherCall            bool
}

// A release is one way for an ambient call to end.
type release struct {
	name string
	// listener and listenedTo are each side's last step.
	listener, listenedTo string
	config               string
	trigger              func(*ambientCall)
	reason               string
}

var releases = []release{
	{name: "timer", config: `service: {private_with_floor: 4s}`, reason: timerExpiry},
	{name: "timer in the schema's words", config: `{service: {private_with_floor: 4s}, policy: {schema_release_reason: true}}`, reason: "private-call-expiry"},
	{name: "administrator", trigger: (*ambientCall).release, reason: "administrator-action"},
	{name: "listener leaves", listener: "hang-up"},
	{name: "listened-to leaves", listenedTo: "hang-up"},
	{name: "listened-to calls", reason: "call-request-initiated-by-listened-to-client", trigger: func(c *ambientCall) {
		c.privateCall(c.listenedTo, c.way.user("carol"))
	}},
	{name: "listened-to is called", reason: "call-request-for-listened-to-client", trigger: func(c *ambientCall) {
		c.privateCall(c.way.user("carol"), c.listenedTo)
	}},
	{name: "the server's BYE is never answered", listenedTo: "ignore-bye", trigger: (*ambientCall).release, reason: "administrator-action"},
	{name: "the BYE passed on is never answered", listener: "hang-up", listenedTo: "ignore-bye"},
}

func (c *ambientCall) release() {
	query := url.Values{"listener": {"sip:" + c.listener}, "listened_to": {"sip:" + c.listenedTo}, "type": {c.kind}}
	c.Do("DELETE", "/v1/ambient?"+query.Encode(), "")
}

// privateCall starts a call from another device.
func (c *ambientCall) privateCall(from, to string) {
	c.otherCall = true
	if carol := c.way.user("carol"); to == carol {
		c.way.callee(c.server, script{at: c.at["carol"], fields: []string{carol}, steps: []string{"answer", "stay"}})
	}
	c.way.caller(c.server, "mcptt-private", script{at: c.at["other"], fields: []string{from + ";" + to}, steps: []string{"call-private", "stay"}})
}

func TestInteropSIPpAmbientListening(t *testing.T) {
	t.Parallel()
	for _, w := range []way{{"udp", false}, {"udp", true}} {
		for _, kind := range []string{"remote-init", "local-init"} {
			for _, r := range releases {
				t.Run(w.String()+" "+kind+" "+r.name, func(t *testing.T) {
					t.Parallel()
					(&ambientCall{server: newServer(t), way: w, kind: kind}).run(t, r)
				})
			}
		}
	}
}

func (c *ambientCall) run(t *testing.T, r release) {
	w := c.way
	dispatch, bob := w.user("dispatch"), w.user("bob")
	c.at = w.arrange(c.server, "dispatch", "bob", "carol", "other")
	c.Configure(`users: {%s: {rights: [remote-ambient, local-ambient, private]}, %s: {rights: [private]}, %s: {rights: [private]}}`,
		dispatch, bob, w.user("carol"))
	c.Configure("%s", r.config)
	c.Start()

	last := func(step string) []string {
		if step == "" {
			step = "await-bye"
		}
		return []string{step, "stay"} // a client that has gone would release the call by that
	}
	callerEnds, calleeEnds := last(r.listener), last(r.listenedTo)
	c.listener, c.listenedTo = dispatch, bob
	if c.kind == "local-init" {
		callerEnds, calleeEnds, c.listener, c.listenedTo = calleeEnds, callerEnds, bob, dispatch
	}
	pause := []string{"-d", "300"}
	callee := w.callee(c.server, script{at: c.at["bob"], fields: []string{bob}, steps: append([]string{"answer"}, calleeEnds...), args: pause})
	caller := w.caller(c.server, "mcptt-ambient", script{
		at: c.at["dispatch"], fields: []string{dispatch + ";" + bob + ";" + c.kind}, steps: append([]string{"call-ambient"}, callerEnds...), args: pause,
	})
	c.checkSetUp(t, callee.await(received, 0, "INVITE").message, caller.await(received, 200, "INVITE").message)
	caller.await(sent, 0, "ACK")
	callee.await(received, 0, "ACK")

	listener, listenedTo := caller, callee
	if c.kind == "local-init" {
		listener, listenedTo = callee, caller
	}
	if r.trigger != nil {
		r.trigger(c)
	}
	switch {
	case r.listener == "hang-up":
		checkPassedOn(t, listener, listenedTo)
	case r.listenedTo == "hang-up":
		checkPassedOn(t, listenedTo, listener)
	default: // 11.1.6.4.3
		first, second := listenedTo.await(received, 0, "BYE"), listener.await(received, 0, "BYE")
		equal(t, "the body of the listened-to user's BYE", first.body(), "")
		equal(t, "the listener's release reason", second.value("release-reason"), r.reason)
		equal(t, "the listener is released last", second.time.After(first.time), true)
		c.audit.add(second.message)
		equal(t, "the reason is a schema exception", c.audit.lint() == timerExpiry, r.reason == timerExpiry)
	}
	for _, call := range c.Calls() {
		equal(t, "a call that is left", call.Type, "private")
	}
	switch {
	case r.listenedTo == "ignore-bye": // its dialog lasts as long as the BYE is sent again
		testbed.Eventually(t, func() error {
			if ports := c.metric("mcptt_media_ports"); ports > 0 {
				return fmt.Errorf("%v media ports are open", ports)
			}
			return nil
		})
	case !c.otherCall:
		c.awaitIdle()
	}
}

// checkSetUp is 6.3.3.1.2 and 11.1.6.4.2.
func (c *ambientCall) checkSetUp(t *testing.T, invite, ok message) {
	const mayRelease = "*;+g.3gpp.mcptt.ambient-listening-call-release"
	wantInvitation(t, invite, "ambient-listening", "sip:"+c.way.user("dispatch"), "sip:"+c.way.user("bob"), "")
	equal(t, "ambient-listening-type", invite.value("ambient-listening-type"), c.kind)
	equal(t, "Priv-Answer-Mode", invite.header("Priv-Answer-Mode"), "Auto")
	equal(t, "Alert-Info", invite.header("Alert-Info"), map[string]string{"remote-init": "<file:///dev/null>"}[c.kind])
	equal(t, "the callee's Feature-Caps", invite.header("Feature-Caps"), map[string]string{"local-init": mayRelease}[c.kind])
	equal(t, "the originator's Feature-Caps", ok.header("Feature-Caps"), mayRelease)
}

// checkPassedOn is 11.1.6.4.4.
func checkPassedOn(t *testing.T, leaver, other *sipp) {
	bye, ok := other.await(received, 0, "BYE"), leaver.await(received, 200, "BYE")
	equal(t, "the release reason in a BYE that is passed on", bye.value("release-reason"), "")
	equal(t, "the 200 follows the other side's BYE", ok.time.After(bye.time), true)
}

func TestInteropAmbientSpeechGoesOneWay(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"remote-init", "local-init"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newServer(t)
			s.Configure(`users: {dispatch: {rights: [remote-ambient, local-ambient]}, bob: {rights: [private]}}`)
			s.Start()
			dispatch, bob := s.member("dispatch", uri("g1")), s.member("bob", uri("g1"))
			ambient := func(p *phone) message {
				return p.own("private-03-INVITE.sip").with("<session-type>private", "<session-type>ambient-listening",
					"</mcptt-Params>", "<anyExt><ambient-listening-type>"+kind+"</ambient-listening-type></anyExt></mcptt-Params>")
			}
			equal(t, "the warning without the right", bob.expect(403, ambient(bob).with(`entry uri="sip:bob`, `entry uri="sip:dispatch`)).warning(), "154")

			listener := dispatch.dial(ambient(dispatch))
			listenedTo := bob.answer()
			listener.established()
			if kind == "local-init" {
				listener, listenedTo = listenedTo, listener
			}
			listener.awaitTalker(listenedTo.phone.id())
			listener.press()
			listener.await(floorDeny)
			listener.speakInVain()
			listenedTo.heardBy(listener)
			equal(t, "packets that reached the listened-to user", listenedTo.audio.count(func(string) bool { return true }), 0)
		})
	}
}
