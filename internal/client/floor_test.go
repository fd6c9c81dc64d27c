package client

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/media"
)

type types = []floor.MessageType

var (
	granted = floor.Message{Type: floor.FloorGranted}
	idle    = floor.Message{Type: floor.FloorIdle}
	revoke  = floor.Message{Type: floor.FloorRevoke}
	queued  = floor.Message{Type: floor.QueuePositionInfo, Queue: &floor.QueueInfo{Position: 1}}
)

func frames(n int) (all [][]byte) {
	for i := range n {
		all = append(all, []byte{byte(i), 1})
	}
	return all
}

func TestTalkBurst(t *testing.T) {
	w := newWorld(t, Config{})
	call := w.established(MediaOptions{})
	call.Press(5)
	call.Talk(Burst{Frames: frames(10), Release: true})
	w.run()
	w.equal("priority, and packets before the grant", []int{int(*w.floors[0].Priority), len(w.packets)}, []int{5, 0})

	w.tell(call, floor.Message{Type: floor.FloorGranted, AckRequired: true})
	w.equal("packets after 50 ms", len(w.packets), 3)
	w.clock.Run(200 * time.Millisecond)
	w.equal("talked", expect[Talked](w, nil).Complete, true)
	w.equal("messages", w.heard(), types{floor.FloorRequest, floor.FloorAck, floor.FloorRelease})
	var first, last rtp.Packet
	w.equal("RTP", []error{first.Unmarshal(w.packets[0]), last.Unmarshal(w.packets[9])}, []error{nil, nil})
	w.equal("steps", []int{int(last.SequenceNumber - first.SequenceNumber), int(last.Timestamp - first.Timestamp), int(last.Payload[0])}, []int{9, 9 * 160, 9})

	w.tell(call, idle)
	w.clock.Run(time.Minute)
	w.equal("after Idle", w.heard(), types{})

	w.equal("echo", w.audio.Send(call.Addresses().Audio, w.packets[9]), nil)
	heard := expect[Speech](w, nil)
	w.equal("speech", heard.SSRC == call.SSRC() && heard.Sequence == last.SequenceNumber && heard.Payload[0] == 9, true)
}

func TestRequestAndReleaseAreRepeated(t *testing.T) {
	w := newWorld(t, Config{})
	call := w.established(MediaOptions{})
	call.Press(0)
	w.clock.Run(time.Minute)
	w.equal("requests", w.heard(), types{floor.FloorRequest, floor.FloorRequest, floor.FloorRequest})
	call.Release()
	w.clock.Run(time.Minute)
	w.equal("releases", w.heard(), types{floor.FloorRelease, floor.FloorRelease, floor.FloorRelease})
	w.equal("state", call.FloorState(), NoPermission)
}

func TestTransitions(t *testing.T) {
	taken := floor.Message{Type: floor.FloorTaken, GrantedParty: string(bob)}
	for name, c := range map[string]struct {
		messages []floor.Message
		want     FloorState
	}{
		"denied":           {[]floor.Message{{Type: floor.FloorDeny}}, NoPermission},
		"crossed by Taken": {[]floor.Message{taken}, PendingRequest},
		"queued":           {[]floor.Message{queued, taken}, Queued},
		"from the queue":   {[]floor.Message{queued, granted}, HasPermission},
		"cancelled":        {[]floor.Message{queued, {Type: floor.QueuedCancel, Purpose: new(floor.CancelNotification)}}, NoPermission},
		"revoked":          {[]floor.Message{granted, revoke}, PendingRelease},
		"timed out":        {[]floor.Message{granted, idle}, NoPermission},
		"dual floor":       {[]floor.Message{granted, {Type: floor.FloorTaken, Indicator: floor.IndicatorDualFloor}}, HasPermission},
		"second talker":    {[]floor.Message{granted, {Type: floor.FloorTaken, GrantedUsers: []string{string(alice), string(bob)}}}, HasPermission},
		"duplicate Idle":   {[]floor.Message{{Type: floor.FloorIdle, Sequence: new(uint16(1))}, granted, {Type: floor.FloorIdle, Sequence: new(uint16(1))}}, HasPermission},
		"granted unasked":  {[]floor.Message{{Type: floor.FloorDeny}, granted}, PendingRelease},
		"granted too late": {[]floor.Message{granted, revoke, granted}, PendingRelease},
	} {
		w := newWorld(t, Config{})
		call := w.established(MediaOptions{})
		call.Press(0)
		for _, m := range c.messages {
			w.tell(call, m)
		}
		w.equal(name, call.FloorState(), c.want)
	}
}

func TestRevokeStopsSpeechUnlessIgnored(t *testing.T) {
	for ignore, want := range map[bool]int{false: 3, true: 20} {
		w := newWorld(t, Config{})
		call := w.established(MediaOptions{IgnoreRevoke: ignore})
		call.Press(0)
		call.Talk(Burst{Frames: frames(20)})
		w.tell(call, granted)
		w.tell(call, revoke)
		w.clock.Run(time.Second)
		w.equal("frames", []int{expect[Talked](w, nil).Frames, len(w.packets)}, []int{want, want})
	}
}

func TestImplicitRequest(t *testing.T) {
	asked := MediaOptions{Floor: media.FloorParams{ImplicitRequest: true, Granted: true}}
	w := newWorld(t, Config{})
	w.params = asked.Floor
	w.equal("granted in the answer", w.established(asked).FloorState(), HasPermission)

	w = newWorld(t, Config{})
	w.hold, w.params = true, media.FloorParams{ImplicitRequest: true}
	call := must(w.Call(CallOptions{Group: fire, Media: &asked}))
	w.tell(call, granted)
	w.leg.Post(func() { w.leg.Accept(w.Describe()) })
	w.run()
	w.equal("granted ahead of the answer", call.FloorState(), HasPermission)
}

func TestAmbientFloorComesUnaskedButOnlyFromTheServer(t *testing.T) {
	w := newWorld(t, Config{})
	w.inviteClient(body.Info{AmbientType: body.RemoteInit})
	call := expect[Invited](w, nil).Call
	call.Talk(Burst{Frames: frames(2)})
	w.newServer("127.0.0.66").tell(call, granted)
	w.equal("stray", expect[Floor](w, nil).Stray, true)
	w.equal("packets", len(w.packets), 0)
	w.tell(call, granted)
	w.equal("packets", len(w.packets), 2)
}

func TestKeepAlivesBehindANAT(t *testing.T) {
	w := newWorld(t, Config{})
	private := netip.MustParseAddr("127.9.9.9")
	w.established(MediaOptions{Advertise: private})
	w.equal("SDP", Read(w.last()).SDP.Audio.Addr(), private)
	w.clock.Run(natKeepAlive)
	w.equal("floor", w.heard(), types{floor.FloorAck, floor.FloorAck})
	w.equal("RTP packets, and their size", []int{len(w.packets), len(w.packets[0])}, []int{2, 12})
}
