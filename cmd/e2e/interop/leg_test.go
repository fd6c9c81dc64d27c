//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

// Subtypes and field IDs of TS 24.380, as Wireshark lists them.
const (
	floorGranted, floorTaken, floorDeny, floorIdle, floorRevoke = 1, 2, 3, 5, 6

	rejectCause, grantedParty, floorIndicator, locationField = 2, 4, 13, 19

	normalCall, emergencyCall, imminentPerilCall = 0x8000, 0x1000, 0x0800
)

// A floorPacket is an RTCP APP packet named MCPT.
type floorPacket string

func (p floorPacket) subtype() int { return int(p[0] & 0x0f) }

func (p floorPacket) field(id byte) string {
	for rest := string(p[12:]); len(rest) >= 2 && len(rest) >= 2+int(rest[1]); {
		length := int(rest[1])
		if rest[0] == id {
			return rest[2 : 2+length]
		}
		rest = rest[min(len(rest), (2+length+3)&^3):]
	}
	return ""
}

// number returns the first 16 bits of a field, or 0 if there is none.
func (p floorPacket) number(id byte) int {
	return int(binary.BigEndian.Uint16([]byte(p.field(id) + "\x00\x00")))
}

func subtype(n int) func(floorPacket) bool {
	return func(p floorPacket) bool { return p.subtype() == n }
}

// A leg is a phone's part in a call.
type leg struct {
	t                *testing.T
	phone            *phone
	invite, ok       message
	audio            *socket[string]
	floor            *socket[floorPacket]
	audioTo, floorTo netip.AddrPort
	ssrc             uint32
	sequence         uint16
}

func mediaAddress(m message, kind string) netip.AddrPort {
	at, _ := netip.ParseAddrPort(find(`c=IN IP4 (\S+)`, m.body()) + ":" + find(`m=`+kind+` (\d+)`, m.body()))
	return at
}

// newLeg opens the ports in the phone's own SDP.
func (p *phone) newLeg(invite, own message) *leg {
	ssrc, _ := strconv.ParseUint(find(`a=ssrc:(\d+)`, own.body()), 10, 32)
	l := &leg{t: p.t, phone: p, invite: invite, ssrc: uint32(ssrc)}
	l.audio = listen(p.t, mediaAddress(own, "audio"), func(_ *socket[string], data string, _ netip.AddrPort) bool {
		return len(data) < 2 || data[1] < 200 || data[1] > 204 // RTCP shares the port
	})
	l.floor = listen(p.t, mediaAddress(own, "application"), l.onFloor)
	return l
}

// onFloor acknowledges as MCOP's client does, and finds the packets that it would drop.
func (l *leg) onFloor(s *socket[floorPacket], p floorPacket, from netip.AddrPort) bool {
	if len(p) < 12 || p[8:12] != "MCPT" {
		l.t.Errorf("%s got %x on its floor port", l.phone.user, p)
		return false
	}
	switch kind := p.subtype(); {
	case (kind == floorDeny || kind == floorRevoke) && p.number(floorIndicator)&normalCall != 0:
		l.t.Errorf("a Deny or Revoke in a normal call has a Floor Indicator: %x", p)
	case kind == floorTaken && p.field(locationField) != "":
		l.t.Errorf("a Taken has a Location, and the talker gave none: %x", p)
	}
	if p[0]&0x10 != 0 {
		ack := []byte(captured(l.t, "group-15-ack.bin"))
		ack[18] = p[0] & 0x1f
		s.send(from, floorPacket(ack))
	}
	return true
}

func (l *leg) connect(theirs message) {
	l.t.Helper()
	l.audioTo, l.floorTo = mediaAddress(theirs, "audio"), mediaAddress(theirs, "application")
	if !l.audioTo.Addr().IsLoopback() || !l.floorTo.Addr().IsLoopback() {
		l.t.Fatalf("no speech and floor control on loopback in:\n%s", theirs)
	}
}

// established waits for the 200 to a caller, and acknowledges it.
func (l *leg) established() {
	l.t.Helper()
	l.ok = l.phone.final(200, l.invite)
	l.connect(l.ok)
	l.phone.send(l.phone.server.SIP, l.phone.inDialog("group-13-ACK.sip", l.invite, l.ok))
}

// hangUp is a caller's.
func (l *leg) hangUp() {
	l.t.Helper()
	l.phone.expect(200, l.phone.inDialog("group-32-BYE.sip", l.invite, l.ok))
}

func (l *leg) press()   { l.floor.send(l.floorTo, floorPacket(captured(l.t, "group-26-request.bin"))) }
func (l *leg) release() { l.floor.send(l.floorTo, floorPacket(captured(l.t, "group-16-release.bin"))) }

func (l *leg) await(kind int) floorPacket {
	l.t.Helper()
	return l.floor.take(fmt.Sprintf("floor message %d for %s", kind, l.phone.user), subtype(kind))
}

// awaitImplicitGrant waits until a caller's implicit request is granted, in the answer or after it.
func (l *leg) awaitImplicitGrant() {
	l.t.Helper()
	if !strings.Contains(l.ok.body(), "mc_granted") {
		l.await(floorGranted)
	}
}

// awaitTalker waits for a Taken that names the user, and forgets the floor messages before it.
func (l *leg) awaitTalker(user string) floorPacket {
	l.t.Helper()
	for {
		p := l.floor.take("Taken by "+user, func(floorPacket) bool { return true })
		if p.subtype() == floorTaken && p.field(grantedParty) == user {
			return p
		}
	}
}

// speak sends packets of PCMA that no other packet equals, and returns them.
func (l *leg) speak() (packets []string) {
	for range 10 {
		l.sequence++
		header := binary.BigEndian.AppendUint16([]byte{0x80, 8}, l.sequence)
		header = binary.BigEndian.AppendUint32(header, 160*uint32(l.sequence))
		header = binary.BigEndian.AppendUint32(header, l.ssrc)
		packet := fmt.Sprintf("%s%-160s", header, fmt.Sprint(l.phone.user, " says ", l.sequence))
		l.audio.send(l.audioTo, packet)
		packets = append(packets, packet)
	}
	return packets
}

// heardBy speaks, and checks that these packets, whole and in order, are the next that each listener gets.
func (l *leg) heardBy(listeners ...*leg) {
	l.t.Helper()
	for _, packet := range l.speak() {
		for _, listener := range listeners {
			if got := listener.audio.take("speech", func(string) bool { return true }); got != packet {
				l.t.Fatalf("%s heard\n%q\nand %s said\n%q", listener.phone.user, got, l.phone.user, packet)
			}
		}
	}
}

// speakInVain speaks without the floor, and waits until the server has dealt with every packet.
func (l *leg) speakInVain() {
	l.t.Helper()
	dropped := func() float64 { return l.phone.server.metric("mcptt_media_dropped_total", `mcptt_cause="unpermitted"`) }
	want := dropped()
	want += float64(len(l.speak()))
	testbed.Eventually(l.t, func() error {
		if got := dropped(); got != want {
			return fmt.Errorf("%v packets are dropped, want %v", got, want)
		}
		return nil
	})
}
