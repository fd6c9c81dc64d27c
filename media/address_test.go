package media

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
)

const (
	own, foreign = 1001, 2002 // SSRCs
	nat          = 99         // the host of natted
)

var stunIndication = []byte("\x00\x11\x00\x00\x21\x12\xa4\x42transaction.")

// keepAlive returns what a client sends on a port of that kind, or STUN for no SSRC.
func keepAlive(k kind, ssrc uint32) []byte {
	switch {
	case ssrc == 0:
		return stunIndication
	case k == audio:
		return binary.BigEndian.AppendUint32([]byte("\x80\x08seqtim"), ssrc)
	}
	return binary.BigEndian.AppendUint32([]byte("\x80\xc9\x00\x01"), ssrc)
}

// listener is leg 1, which sends only keep-alives. Leg 2 talks.
type listener struct {
	*world
	peer          Peer // with what the relay has reported, as the engine stores it
	local, talker Addresses
	reports       int
}

func newListener(t testing.TB, peer Peer) *listener {
	l := &listener{world: newWorld(t, Config{}), peer: peer}
	l.restart()
	return l
}

// restart opens the call on a new relay, as a server does that has only its records.
func (l *listener) restart() {
	l.Close()
	l.relay.pool = newPool(l.relay.config)
	l.Session, _ = l.relay.Open("test", Format{Codec: pcma}, Events{
		Learnt:   func(_ LegID, learnt Addresses) { l.peer.Learnt = learnt },
		Observed: l.observed,
	})
	l.reserve(2, Reservation{Local: l.talker})
	l.talker = l.connect(2, client(2))
	if l.local.Audio.IsValid() {
		l.reserve(1, Reservation{Local: l.local})
	}
	l.local = l.connect(1, l.peer)
	l.Route(talking(2))
}

func (l *listener) observed(leg LegID, traits Traits) {
	if leg == 1 {
		l.peer.Traits = traits
		l.reports++
	}
}

// sends sends keep-alives from the audio port with that number, and from the floor port two above it.
func (l *listener) sends(port uint16, ssrc uint32) { l.sendsFrom(l.peer.Source, port, ssrc) }

func (l *listener) sendsFrom(host netip.Addr, port uint16, ssrc uint32) {
	l.deliver(keepAlive(audio, ssrc), netip.AddrPortFrom(host, port), l.local.Audio)
	l.deliver(keepAlive(floor, ssrc), netip.AddrPortFrom(host, port+2), l.local.Floor)
}

// keepsSending sends them n times, and waits after each.
func (l *listener) keepsSending(port uint16, ssrc uint32, n int, every time.Duration) {
	for range n {
		l.sends(port, ssrc)
		l.clock.Run(every)
	}
}

// isAt checks that speech and floor messages go to those two ports alone.
func (l *listener) isAt(port uint16) {
	l.Helper()
	l.log = nil
	l.deliver(rtpPacket("hello"), at(2, 10), l.talker.Audio)
	l.SendFloor([]LegID{1}, appPacket("idle"))
	now, host := l.clock.Elapsed(), l.peer.Source
	l.expect(fmt.Sprintf("%v hello to [%v:%d]", now, host, port), fmt.Sprintf("%v idle to [%v:%d]", now, host, port+2))
}

func (l *listener) reinvites(peer Peer) {
	l.peer = peer
	l.local = l.connect(1, peer)
}

// places are the ways in which a client's first ports can be 10 and 12.
func places() map[string]Peer {
	public := client(1)
	public.BehindNAT = true
	return map[string]Peer{"private SDP": natted(1), "public SDP": public, "no NAT is seen": client(1)}
}

func TestAnyKeepAliveTeachesAnAddress(t *testing.T) {
	for _, packet := range [][]byte{{}, stunIndication, []byte("\x00\x01\x00\x04\x21\x12\xa4\x42transaction.\x80\x22\x00\x00")} {
		l := newListener(t, natted(1))
		for _, damaged := range [][]byte{nil, stunIndication[:19], append(stunIndication[:20:20], 0, 0, 0, 0), []byte("\x00\x11\x00\x00no cookie at all")} {
			l.deliver(damaged, at(nat, 66), l.local.Audio)
			l.deliver(damaged, at(nat, 68), l.local.Floor)
		}
		l.deliver(packet, at(nat, 10), l.local.Audio)
		l.deliver(packet, at(nat, 12), l.local.Floor)
		l.isAt(10)
		if got, want := l.relay.Stats().Dropped, (Dropped{Malformed: 8, NotSpeech: 2}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestNewPortsAreFollowed(t *testing.T) {
	for name, peer := range places() {
		t.Run(name, func(t *testing.T) {
			l := newListener(t, peer)
			l.sends(10, own)
			l.sends(20, own) // One packet is enough, though it has to wait.
			l.clock.Run(silenceTime - 1)
			l.isAt(10)
			l.clock.Run(1)
			l.isAt(20)
			l.sends(10, own) // It was overtaken.
			l.clock.Run(time.Minute)
			l.isAt(20)
			l.sends(30, own)
			l.isAt(30)

			l.restart()
			l.isAt(30)
			l.sends(66, foreign)
			l.clock.Run(time.Minute)
			l.isAt(30)
			l.restart()
			l.sends(40, own)
			l.isAt(30)
			l.clock.Run(silenceTime)
			l.isAt(40)
		})
	}
}

func TestNeighbourTakesNoLiveLeg(t *testing.T) {
	for name, peer := range places() {
		t.Run(name, func(t *testing.T) {
			l := newListener(t, peer)
			for range 20 { // While the leg sends, not even its own SSRC will do.
				l.sends(10, own)
				l.keepsSending(66, own, 2, silenceTime/4)
				l.isAt(10)
			}
			l.sends(10, own)
			for _, ssrc := range []uint32{foreign, 0} {
				l.keepsSending(66, ssrc, 100, time.Second)
				l.isAt(10)
			}
			l.sendsFrom(at(66, 0).Addr(), 10, own)
			l.deliver(append(keepAlive(audio, own), "out of turn"...), netip.AddrPortFrom(peer.Source, 66), l.local.Audio)
			l.clock.Run(time.Minute)
			l.isAt(10)
		})
	}
}

func TestForgerLosesAQuietLegForGood(t *testing.T) {
	l := newListener(t, natted(1))
	l.keepsSending(10, own, 1, 5*time.Second)
	l.keepsSending(66, own, 100, 100*time.Millisecond)
	for i := range uint16(5) {
		l.sends(10, own)
		l.keepsSending(66+4*i, own, 150, 100*time.Millisecond)
		l.isAt(10)
	}
}

func TestTalkerIsFollowedByItsSpeech(t *testing.T) {
	l := newListener(t, natted(1))
	l.Route(talking(1))
	for i := range 100 {
		port := uint16(10)
		if i >= 10 {
			port = 20
		}
		l.deliver(append(keepAlive(audio, own), "words"...), at(nat, port), l.local.Audio)
		l.clock.Run(frame)
	}
	if s := l.relay.Stats(); s.Relayed != 51 || s.Dropped.Stranger != 49 {
		t.Errorf("%+v, want all but a second's speech relayed", s)
	}
}

func TestKeepAlivesWithoutAnSSRC(t *testing.T) {
	l := newListener(t, natted(1))
	l.keepsSending(10, 0, 2, time.Second)
	l.keepsSending(66, 0, 10, time.Second) // Nobody knows yet how often the leg sends.
	l.isAt(10)

	l = newListener(t, natted(1))
	l.keepsSending(10, 0, 3, time.Second)
	l.keepsSending(66, 0, 10, 100*time.Millisecond) // One is lost.
	l.sends(10, 0)
	l.isAt(10)

	l = newListener(t, natted(1))
	l.keepsSending(10, 0, 3, time.Second)
	l.restart()
	l.keepsSending(20, 0, 3, time.Second)
	l.isAt(20)
}

func TestTheSDPsSSRCBeatsWhoeverWasFirst(t *testing.T) {
	peer := natted(1)
	peer.Description.SSRC = own
	l := newListener(t, peer)
	l.sends(66, foreign)
	l.sends(10, own)
	l.isAt(10)
	l.sends(70, own)
	l.isAt(10)
}

func TestDeclaredPortsThatAreNotFollowed(t *testing.T) {
	peer := client(1)
	peer.Description.SSRC = own
	l := newListener(t, peer)
	l.keepsSending(20, own, 5, time.Second) // It sends from other ports than it listens on.
	l.isAt(10)

	peer.Trusted = true
	l = newListener(t, peer)
	l.sends(10, own)
	l.keepsSending(20, own, 5, time.Second)
	l.isAt(10)

	l = newListener(t, client(1)) // A gateway gives two legs one SSRC.
	twin := client(1)
	twin.Description.Addresses = Addresses{Audio: at(1, 30), Floor: at(1, 32)}
	l.connect(3, twin)
	l.sends(10, own)
	l.sends(30, own)
	l.keepsSending(20, own, 5, time.Second)
	l.Remove(3)
	l.isAt(10)
}

func TestKeepAliveThatOvertakesTheAnswer(t *testing.T) {
	l := newListener(t, natted(1))
	l.Remove(1)
	l.local = l.reserve(1, Reservation{Learn: true})
	l.keepsSending(66, foreign, 1, 2*silenceTime)
	l.connect(1, l.peer)
	l.clock.Run(0)
	l.sends(10, own)
	l.isAt(10)

	l.peer.Source = at(98, 0).Addr()
	l.peer.Description.SSRC = own
	l.sends(20, own)
	l.sends(66, foreign)
	l.sendsFrom(at(66, 0).Addr(), 66, own)
	l.reinvites(l.peer)
	l.clock.Run(0)
	l.isAt(20)
}

func TestLegChangesNetwork(t *testing.T) {
	l := newListener(t, client(1))
	l.reinvites(natted(1))
	l.sendsFrom(at(1, 0).Addr(), 10, own)
	l.sends(20, own)
	l.isAt(20)

	public := client(3)
	public.BehindNAT = true
	l.reinvites(public)
	l.isAt(10)
	l.sendsFrom(at(nat, 0).Addr(), 20, own)
	l.sends(30, own)
	l.isAt(30)

	l.reserve(1, Reservation{Learn: true})
	l.reinvites(client(4))
	l.sends(66, foreign)
	l.isAt(10)
}

func TestLatePacketsAfterAReinvite(t *testing.T) {
	t.Run("the old port is known", func(t *testing.T) {
		l := newListener(t, natted(1))
		l.sends(10, own)
		l.reinvites(natted(2))
		l.clock.Run(silenceTime)
		l.sends(10, own) // Our answer has been lost.
		l.isAt(10)
		l.sends(20, own+1)
		l.keepsSending(10, own, 30, time.Second)
		l.sends(66, foreign)
		l.isAt(20)
	})
	t.Run("the NAT keeps the port", func(t *testing.T) {
		l := newListener(t, natted(1))
		l.sends(10, own)
		l.reinvites(natted(2))
		l.clock.Run(silenceTime) // The keep-alive came before the SDP.
		l.isAt(10)
		l.clock.Run(time.Minute)
		l.reinvites(natted(3))
		l.keepsSending(10, own, 1, silenceTime) // And now after it.
		l.isAt(10)
		l.clock.Run(moveTime)
		l.sends(66, foreign)
		l.isAt(10)
	})
	t.Run("the old port was never heard", func(t *testing.T) {
		l := newListener(t, natted(1))
		l.reinvites(natted(2))
		l.sends(10, own)
		l.sends(20, own+1)
		l.sends(10, own) // The two do not take turns.
		l.isAt(20)
	})
	t.Run("no NAT is seen", func(t *testing.T) {
		l := newListener(t, client(1))
		moved := client(1)
		moved.Description.Addresses = Addresses{Audio: at(1, 20), Floor: at(1, 22)}
		l.reinvites(moved)
		l.sends(20, own)
		l.keepsSending(10, own, 30, time.Second)
		l.isAt(20)
	})
}

func TestNewSSRCsAreNoFloodOfEvents(t *testing.T) {
	l := newListener(t, natted(1))
	l.sends(10, own)
	l.reports = 0
	for i := range uint32(1000) {
		l.keepsSending(10, 1+i, 1, 3*time.Millisecond)
	}
	if kept := len(l.peer.Traits.Audio.SSRCs); l.reports != 3 || kept != maxSSRCs {
		t.Errorf("%d reports in 3 s, and %d SSRCs kept", l.reports, kept)
	}
}

// FuzzKeepAlive holds that no packet without the leg's SSRC takes its ports, or is answered.
func FuzzKeepAlive(f *testing.F) {
	f.Add(stunIndication)
	f.Add([]byte{})
	f.Add(keepAlive(floor, foreign))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if strings.Contains(string(packet), string(binary.BigEndian.AppendUint32(nil, own))) {
			return
		}
		l := newListener(t, natted(1))
		l.keepsSending(10, own, 1, time.Minute)
		l.deliver(packet, at(nat, 66), l.local.Audio)
		l.deliver(packet, at(nat, 68), l.local.Floor)
		l.clock.Run(time.Minute)
		l.expect()
		l.isAt(10)
	})
}
