package client

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/virtual"
	"github.com/isfocus/mcptt/media"
)

func (w *world) nothingLeft() {
	w.Helper()
	w.clock.Run(time.Minute)
	w.equal("ports, calls and timers", []int{w.host.OpenPorts() - 1, len(w.Calls()), w.host.Clock().Pending()}, []int{0, 0, 0})
}

func TestEmergencyCallAndItsRelease(t *testing.T) {
	w := newWorld(t, Config{})
	call := must(w.Call(CallOptions{Group: fire, Priority: Priority{
		Emergency: body.True, ResourcePriority: "mcpttp.15", Location: &location.Point{Latitude: 51, Longitude: 1},
	}}))
	w.equal("codec", expect[Established](w, nil).Codec.Name, "PCMA")
	r := Read(w.last())
	w.equal("INVITE", fmt.Sprint(r.Info.SessionType, " ", r.Info.RequestURI, " ", r.Info.Emergency, r.Location.Report.Emergency, " ", r.Header("Resource-Priority")),
		"prearranged sip:fire@example.org true true mcpttp.15")
	w.equal("Accept-Contact", header.AcceptsFeature(r, "+g.3gpp.mcptt") && header.AcceptsValue(r, icsiTag, icsi(body.MCPTT)), true)

	call.Change(Change{Priority: Priority{Emergency: body.False}})
	w.equal("cancellation", expect(w, Final(ForChange)).Status, 200)
	w.equal("indication", Read(w.last()).Info.Emergency, body.False)

	w.leg.Post(func() {
		w.leg.End(content(nil, body.Info{ReleaseReason: body.ReleaseReason(calls.AdministratorAction)}.Part()), nil)
	})
	w.equal("reason", expect[Ended](w, nil).Info.ReleaseReason, body.ReleaseReason(calls.AdministratorAction))
	w.nothingLeft()

	must(w.Call(CallOptions{Group: fire, Session: call.Session()}, Tweak{Omit: []string{"Accept-Contact"}, Info: func(i *body.Info) { i.CallingUser = bob }}))
	w.run()
	w.equal("rejoin", fmt.Sprint(w.last().Recipient.User, header.Has(w.last(), "Accept-Contact"), Read(w.last()).Info.CallingUser), "session-1false"+string(bob))
}

func TestCancelAndRefusal(t *testing.T) {
	w := newWorld(t, Config{})
	w.hold = true
	call := must(w.Call(CallOptions{Users: []calls.ID{bob}, Commencement: Forced, Media: &MediaOptions{NoFloor: true}}))
	w.equal("ringing", expect[Response](w, nil).Status, 180)
	r := Read(w.last())
	w.equal("INVITE", fmt.Sprint(r.Info.SessionType, r.Targets, r.Header("Priv-Answer-Mode"), r.SDP.Floor.IsValid()), "private[sip:bob@example.org]Autofalse")
	call.HangUp()
	expect[HungUp](w, nil)
	w.equal("ending", w.endings, []dialog.Cause{dialog.Cancelled})

	must(w.Call(CallOptions{Group: fire}))
	w.run()
	w.leg.Post(func() {
		w.leg.Reject(403, dialog.Content{Headers: []sip.Header{header.Warning{Code: 399, Agent: "x", Text: "120 not affiliated"}.Header()}})
	})
	w.equal("warnings", expect(w, Final(ForCall)).Warnings(), []int{120})
	w.nothingLeft()
}

func TestPolicies(t *testing.T) {
	auto := []sip.Header{header.New("Answer-Mode", "Auto")}
	for _, c := range []struct {
		policy Policy
		info   body.Info
		fields []sip.Header
		want   string
	}{
		{policy: AnswerAtOnce, want: "[200]"},
		{policy: Ring, fields: auto, want: "[180]"},
		{policy: Ring, info: body.Info{AmbientType: body.RemoteInit}, want: "[200]"},
		{policy: AsAsked, want: "[180]"},
		{policy: AsAsked, fields: auto, want: "[200]"},
		{policy: Silent, info: body.Info{AmbientType: body.RemoteInit}, want: "[]"},
	} {
		w := newWorld(t, Config{Policy: c.policy})
		w.inviteClient(c.info, c.fields...)
		w.equal("headers", expect[Invited](w, nil).Header("Answer-Mode") == "Auto", c.fields != nil)
		var got []int
		for _, res := range w.responses {
			got = append(got, res.StatusCode)
		}
		w.equal("responses under "+string(c.policy), fmt.Sprint(got), c.want)
	}
}

func TestAnsweringByHand(t *testing.T) {
	w := newWorld(t, Config{Policy: Silent})
	w.inviteClient(body.Info{CallingGroup: fire})
	call := expect[Invited](w, nil).Call
	call.Unconfirmed()
	call.Answer(Tweak{As: bob})
	expect[Established](w, nil)
	w.equal("183", header.Get(w.responses[0], "P-Answer-State"), "Unconfirmed")
	w.equal("called party", Read(w.responses[1]).Info.CalledParty, bob)

	w.inviteClient(body.Info{})
	expect[Invited](w, nil).Call.Decline(486)
	w.run()
	w.equal("declined", w.status(), 486)
	w.inviteClient(body.Info{})
	expect[Invited](w, nil).Call.AnswerWith(MediaOptions{Codecs: []media.Codec{AMRWB}})
	w.run()
	w.equal("no codec", w.status(), 488)
	w.equal("calls", w.Calls(), []*Call{call})
}

func TestStrangersCannotInvite(t *testing.T) {
	w := newWorld(t, Config{})
	stranger := w.newServer("127.0.0.66")
	stranger.inviteClient(body.Info{AmbientType: body.RemoteInit})
	w.run()
	w.equal("status and calls", []int{stranger.status(), len(w.Calls())}, []int{403, 0})
}

func TestHoldAndMove(t *testing.T) {
	w := newWorld(t, Config{})
	call := w.established(MediaOptions{})
	call.Hold()
	w.run()
	w.equal("direction", Read(w.last()).SDP.Direction, media.Inactive)
	call.Resume()

	before := call.Addresses()
	w.run()
	w.changeStatus = 488
	call.MoveMedia()
	w.run()
	w.equal("ports after a refusal", call.Addresses(), before)
	w.changeStatus = 0
	call.MoveMedia()
	w.run()
	w.equal("moved", call.Addresses().Audio != before.Audio && call.Addresses().Audio == Read(w.last()).SDP.Audio, true)
	w.equal("open ports", w.host.OpenPorts(), 3)
}

func TestCallFollowsAFailover(t *testing.T) {
	w := newWorld(t, Config{OtherServers: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.3:5060")}})
	call := w.established(MediaOptions{})
	call.Press(0)
	w.tell(call, floor.Message{Type: floor.FloorGranted})
	state, _ := w.leg.State()
	w.ua.Close()

	next := w.newServer("127.0.0.3")
	state.Flow = next.stack.Flow(w.addr)
	d := must(next.ua.Restore(state, func(*dialog.Dialog) dialog.Handler { return next }))
	d.Post(func() {
		w.equal("change", d.Change(dialog.Change{Build: func() (dialog.Content, bool) { return next.Describe(), true }}), nil)
	})
	w.equal("re-INVITE", expect[Modified](w, nil).Status, 200)
	w.equal("floor", call.FloorState(), NoPermission)
	call.Press(0)
	w.equal("request", next.heard(), []floor.MessageType{floor.FloorRequest})
	call.HangUp()
	w.run()
	w.equal("BYE", next.endings, []dialog.Cause{dialog.Remote})
}

func TestVanishIsSilent(t *testing.T) {
	w := newWorld(t, Config{})
	w.Register()
	call := w.established(MediaOptions{KeepAlive: time.Second})
	call.Talk(Burst{Source: func(int) []byte { return []byte{1} }, Regardless: true})
	w.run()
	w.Vanish()
	w.run()
	w.network.Tap = func(p virtual.Packet) { t.Errorf("a packet from %v", p.From) }
	call.Press(0)
	w.nothingLeft()
	_, err := w.Call(CallOptions{Group: fire})
	w.equal("a later call", err, ErrVanished)
}

func TestSameSeedSameBytes(t *testing.T) {
	trace := func() (all []virtual.Packet) {
		w := newWorld(t, Config{})
		w.network.Tap = func(p virtual.Packet) { all = append(all, p) }
		w.Register()
		w.Affiliate([]calls.ID{fire})
		w.established(MediaOptions{}).Talk(Burst{Frames: frames(3), Regardless: true})
		w.clock.Run(time.Second)
		return all
	}
	first := trace()
	if len(first) < 10 || fmt.Sprint(first) != fmt.Sprint(trace()) {
		t.Errorf("two runs of %d packets differ", len(first))
	}
}
