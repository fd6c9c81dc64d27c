// Package mediatest checks that a [media.Plane] does what the engine relies on. [Run] is its only name,
// and only a host with a Plane of its own needs it:
//
//	func TestPlane(t *testing.T) {
//		mediatest.Run(t, func(t *testing.T) media.Plane { return newMyPlane(t) })
//	}
package mediatest

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/isfocus/mcptt/media"
)

// Run runs each check as a subtest, against a plane of its own from newPlane. The checks use the real
// clock and UDP clients on 127.0.0.1, so the plane must give out IPv4 loopback addresses.
func Run(t *testing.T, newPlane func(t *testing.T) media.Plane) {
	for _, check := range []struct {
		name string
		run  func(*call)
	}{
		{"OnlyTheTalkerIsHeard", onlyTheTalkerIsHeard},
		{"SeveralTalkers", severalTalkers},
		{"AmbientIsOneWay", ambientIsOneWay},
		{"PayloadTypes", payloadTypes},
		{"SRTP", srtp},
		{"BurstEvents", burstEvents},
		{"Floor", floor},
		{"MethodsFromEvents", methodsFromEvents},
		{"Reports", reports},
		{"Hold", hold},
		{"NewAddress", newAddress},
		{"Strangers", strangers},
		{"TwoBehindOneNAT", twoBehindOneNAT},
		{"UnrelatedAddress", unrelatedAddress},
		{"SameAddressTwice", sameAddressTwice},
		{"Buffer", buffer},
		{"Discard", discard},
		{"Restart", restart},
		{"RemoveAndClose", removeAndClose},
	} {
		t.Run(check.name, func(t *testing.T) {
			c := &call{T: t, plane: newPlane(t), format: media.Format{Codec: amrWB}}
			c.open()
			check.run(c)
		})
	}
}

func onlyTheTalkerIsHeard(c *call) {
	alice, bob := c.client().connect(), c.client().connect()
	c.grant(alice)
	carol := c.client().connect() // after the route
	for range 5 {
		bob.say("out of turn")
	}
	c.unpermitted.expect(fmt.Sprint(bob.leg))
	words := alice.say("hello")
	bob.audio.expect(words)
	carol.audio.expect(words)
	nothing(alice.audio, carol.audio, c.unpermitted)

	c.grant(bob)
	alice.say("too late")
	words = bob.say("my turn")
	alice.audio.expect(words)
	carol.audio.expect(words)
	nothing(bob.audio, carol.audio)
}

// severalTalkers covers dual floor, full duplex, and a trunk that brings two talkers.
func severalTalkers(c *call) {
	alice, trunk, carol := c.client().connect(), c.client().connect(), c.client().connect()
	c.grant(alice, trunk)
	for _, ssrc := range []uint32{100, 200} {
		words := speech(amrWB.PayloadType, ssrc, "from afar")
		trunk.audio.send(words, trunk.server.Audio)
		alice.audio.expect(words)
		carol.audio.expect(words)
	}
	words := alice.say("from here")
	trunk.audio.expect(words)
	carol.audio.expect(words)
	nothing(alice.audio, trunk.audio)
}

func ambientIsOneWay(c *call) {
	listened, listener, other := c.client().connect(), c.client().connect(), c.client().connect()
	c.Route(media.Route{Talkers: []media.Talker{{Leg: listened.leg}}, Listeners: []media.LegID{listener.leg}})
	listener.say("psst")
	listener.rtcp.send(senderReport, listener.server.RTCP)
	listener.audio.send(receiverReport, listener.server.Audio)
	listener.press()
	listener.audio.expect(listened.say("the room"))
	nothing(listened.audio, listened.rtcp, listened.floor, other.audio)
}

func payloadTypes(c *call) {
	alice, bob, carol := c.client(), c.client(), c.client().connect()
	alice.peer.PayloadType, bob.peer.PayloadType = 99, 104
	c.grant(alice.connect())
	bob.connect()
	alice.audio.send(speech(101, 1, "a DTMF digit"), alice.server.Audio)
	for _, payloadType := range []uint8{99, amrWB.PayloadType} {
		alice.audio.send(speech(payloadType, 1, "hello"), alice.server.Audio)
		bob.audio.expect(speech(104, 1, "hello"))
		carol.audio.expect(speech(amrWB.PayloadType, 1, "hello"))
	}
}

func srtp(c *call) {
	refused := func(cl *client, want error) {
		c.Helper()
		if _, err := c.Connect(cl.leg, cl.peer); !errors.Is(err, want) {
			c.Fatalf("Connect: got %v, want %v", err, want)
		}
	}
	odd := c.client()
	odd.peer.Description.Secure = true
	refused(odd, media.ErrProtection)

	c.format.Secure = true
	c.open()
	odd.peer.PayloadType = 97
	refused(odd, media.ErrPayloadType)
	odd.peer.Description.Secure = false
	refused(odd, media.ErrProtection)

	alice, bob := c.client().connect(), c.client().connect()
	c.grant(alice)
	// The padding bit is set, and the last byte belongs to the authentication tag.
	sealed := "\xa0" + speech(amrWB.PayloadType, 1, "ciphertext\xff\xff")[1:]
	alice.audio.send(sealed, alice.server.Audio)
	bob.audio.expect(sealed)
	alice.rtcp.send(senderReport+"index and tag", alice.server.RTCP)
	bob.rtcp.expect(senderReport + "index and tag")
	nothing(odd.audio)
}

func burstEvents(c *call) {
	alice := c.client().connect()
	grant := func(burst uint64, silence time.Duration) {
		c.Route(media.Route{Talkers: []media.Talker{{Leg: alice.leg, Burst: burst, Silence: silence}}, Everyone: true})
	}
	grant(1, quiet) // and never talks
	c.bursts.expect(fmt.Sprint("silent ", alice.leg, 1))

	grant(2, time.Hour)
	alice.say("one")
	c.bursts.expect(fmt.Sprint("started ", alice.leg, 2))
	grant(2, time.Hour)
	alice.say("two")
	nothing(c.bursts)
	grant(2, quiet)
	c.bursts.expect(fmt.Sprint("silent ", alice.leg, 2))
}

func floor(c *call) {
	alice, bob, carol, invited := c.client().connect(), c.client().connect(), c.client().connect(), c.client()
	invited.reserve(media.Reservation{})
	alice.press()
	bob.floor.send(receiverReport, bob.server.Floor)
	bob.floor.send(receiverReport+floorPacket("push"), bob.server.Floor)
	c.floor.expect(floorEvent(bob.leg, []byte(floorPacket("push"))))

	packet := []byte(floorPacket("idle"))
	c.SendFloor([]media.LegID{alice.leg, 999, bob.leg, invited.leg}, packet)
	clear(packet)
	invited.connect()
	for _, cl := range []*client{alice, bob, invited} {
		cl.floor.expect(floorPacket("idle"))
	}
	nothing(carol.floor, c.floor)
}

func methodsFromEvents(c *call) {
	sessions := make(chan media.Session, 1)
	c.onFloor = func(leg media.LegID, _ []byte) {
		s := <-sessions
		s.Route(media.Route{Talkers: []media.Talker{{Leg: leg}}, Everyone: true})
		s.SendFloor([]media.LegID{leg}, []byte(floorPacket("talk")))
		s.Close()
	}
	c.open()
	sessions <- c.Session
	alice := c.client().connect()
	alice.press()
	alice.floor.expect(floorPacket("talk"))
}

func reports(c *call) {
	alice, bob, muxed := c.client().connect(), c.client().connect(), c.client()
	muxed.peer.Description.RTCPMux = true
	c.grant(alice, muxed.connect())
	alice.rtcp.send(senderReport+floorPacket("fake"), alice.server.RTCP)
	alice.rtcp.send(senderReport, alice.server.RTCP)
	bob.rtcp.expect(senderReport)
	muxed.audio.expect(senderReport)
	muxed.audio.send(senderReport, muxed.server.Audio)
	bob.rtcp.expect(senderReport)
	nothing(bob.audio, muxed.rtcp, c.bursts)
}

func hold(c *call) {
	alice, bob, carol := c.client().connect(), c.client().connect(), c.client().connect()
	c.grant(alice, bob)
	bob.peer.Description.Direction = media.Inactive
	bob.connect().say("on hold")
	carol.audio.expect(alice.say("one"))
	bob.press()
	nothing(bob.audio, carol.audio)

	bob.peer.Description.Direction = media.SendRecv
	bob.connect().audio.expect(alice.say("two"))
}

func newAddress(c *call) {
	alice, bob := c.client().connect(), c.client().connect()
	c.grant(alice, bob)
	bob.audio.expect(alice.say("one"))
	old := *bob
	bob.move()
	bob.connect()
	old.say("from the old port")
	bob.audio.expect(alice.say("two"))
	nothing(old.audio, alice.audio)
}

func strangers(c *call) {
	alice, bob, stranger := c.client().connect(), c.client().connect(), c.client()
	c.grant(alice)
	stranger.server = alice.server
	stranger.say("intruding")
	stranger.rtcp.send(senderReport, alice.server.RTCP)
	stranger.floor.send(floorPacket("push"), alice.server.Floor)
	alice.audio.send("not RTP at all", alice.server.Audio)
	alice.floor.send("not RTCP at all", alice.server.Floor)
	nothing(bob.audio, bob.rtcp, stranger.audio, stranger.floor, c.floor, c.bursts, c.unpermitted)
	bob.audio.expect(alice.say("hello"))
}

func twoBehindOneNAT(c *call) {
	alice, bob, neighbour := c.client().behindNAT(), c.client().behindNAT(), c.client()
	offered := bob.reserve(media.Reservation{Learn: true})
	c.grant(alice.connect())
	bob.connect()
	if bob.server != offered {
		c.Fatalf("a leg reserved for learning moved from %v to %v", offered, bob.server)
	}
	c.SendFloor([]media.LegID{bob.leg}, []byte(floorPacket("busy")))

	neighbour.floor.send("not RTCP at all", bob.server.Floor)
	bob.say("") // a keep-alive
	c.learnt.expect(media.Addresses{Audio: bob.audio.Addr()})
	bob.press()
	bob.floor.expect(floorPacket("busy"))
	bob.audio.expect(alice.say("one"))

	bob.connect() // A session refresh forgets nothing, and opens nothing to others.
	neighbour.server = bob.server
	neighbour.say("intruding")
	nothing(c.unpermitted)
	bob.audio.expect(alice.say("two"))
	nothing(neighbour.audio, neighbour.floor, alice.floor)
}

func unrelatedAddress(c *call) {
	alice, victim, peer := c.client().connect(), c.client(), c.client()
	victim.peer.Source = elsewhere // Someone there names the victim's ports in their SDP.
	peer.peer.Source, peer.peer.Trusted = elsewhere, true
	victim.connect().say("")
	victim.floor.send(floorPacket("push"), victim.server.Floor)
	peer.connect()
	nothing(c.floor, c.learnt)

	c.grant(alice)
	c.SendFloor([]media.LegID{victim.leg}, []byte(floorPacket("busy")))
	peer.audio.expect(alice.say("hello"))
	nothing(victim.audio, victim.floor)
}

// sameAddressTwice is a gateway that has one port for all its legs.
func sameAddressTwice(c *call) {
	first, bob := c.client().connect(), c.client().connect()
	second := *first
	second.leg = 100
	c.grant(second.connect())
	first.press()
	second.press()
	first.say("out of turn")
	c.unpermitted.expect(fmt.Sprint(first.leg))
	bob.audio.expect(second.say("hello"))
}

func buffer(c *call) {
	alice, bob := c.client().connect(), c.client()
	c.Route(media.Route{Talkers: []media.Talker{{Leg: alice.leg}}, Everyone: true, Buffer: true})
	said := []string{alice.say("one")}
	c.bursts.expect(fmt.Sprint("started ", alice.leg, 0))
	bob.connect()
	nothing(bob.audio)
	said = append(said, alice.say("two"))
	nothing(bob.audio)

	released := time.Now()
	c.grant(alice)
	said = append(said, alice.say("live"))
	bob.audio.expect(said[:2]...)
	if took := time.Since(released); took < quiet/2 {
		c.Fatalf("speech that lasted %v was played in %v", quiet, took)
	}
	bob.audio.expect(said[2])

	c.Route(media.Route{Talkers: []media.Talker{{Leg: alice.leg, Burst: 1}}, Everyone: true, Buffer: true})
	words := alice.say("and out")
	c.bursts.expect(fmt.Sprint("started ", alice.leg, 1))
	c.Route(media.Route{Everyone: true, Buffer: true}) // She releases the floor before anyone has heard.
	c.grant()
	bob.audio.expect(words)
}

func discard(c *call) {
	alice, bob, carol := c.client().connect(), c.client().connect(), c.client().connect()
	c.Route(media.Route{Talkers: []media.Talker{{Leg: alice.leg}}, Everyone: true, Buffer: true})
	alice.say("routine")
	c.bursts.expect(fmt.Sprint("started ", alice.leg, 0))
	c.Route(media.Route{Talkers: []media.Talker{{Leg: bob.leg}}, Everyone: true, Discard: true})
	carol.audio.expect(bob.say("help"))
	nothing(carol.audio, bob.audio)
}

func restart(c *call) {
	alice, bob, carol := c.client().connect(), c.client().connect(), c.client().behindNAT().connect()
	carol.say("")
	carol.peer.Learnt = c.learnt.next()

	c.open()
	for _, cl := range []*client{carol, bob, alice} {
		before := cl.server
		cl.reserve(media.Reservation{Local: before})
		cl.connect()
		if cl.server != before {
			c.Fatalf("leg %d moved from %v to %v", cl.leg, before, cl.server)
		}
	}
	c.grant(alice)
	words := alice.say("still here")
	bob.audio.expect(words)
	carol.audio.expect(words)
}

func removeAndClose(c *call) {
	alice, bob, carol := c.client().connect(), c.client().connect(), c.client().connect()
	c.grant(alice, bob)
	c.Remove(bob.leg)
	c.Remove(bob.leg)
	bob.say("gone")
	c.SendFloor([]media.LegID{bob.leg}, []byte(floorPacket("idle")))
	carol.audio.expect(alice.say("hello"))
	nothing(bob.audio, bob.floor, alice.audio, carol.audio)

	c.Close()
	c.Close()
	c.grant(alice)
	alice.say("after the end")
	nothing(carol.audio)
	if _, err := c.Connect(bob.leg, bob.peer); !errors.Is(err, media.ErrClosed) {
		c.Fatalf("Connect after Close: got %v, want %v", err, media.ErrClosed)
	}
}
