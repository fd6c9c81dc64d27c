package mediatest

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/media"
)

const (
	patience = 10 * time.Second      // for what must happen
	quiet    = 40 * time.Millisecond // for what must not
	inboxLen = 1024
)

var (
	localhost = netip.MustParseAddr("127.0.0.1")
	// elsewhere stands for a private address, or another host. Nothing is bound to it.
	elsewhere = netip.MustParseAddr("127.0.0.2")
	amrWB     = media.Codec{PayloadType: 96, Name: "AMR-WB", ClockRate: 16000}
)

// call is a session under test, with the events that it raises.
type call struct {
	*testing.T
	media.Session
	plane  media.Plane
	format media.Format
	legs   media.LegID

	floor, bursts, unpermitted inbox[string]
	learnt                     inbox[media.Addresses]
	onFloor                    func(media.LegID, []byte)
}

// open starts a session, in place of the one before.
func (c *call) open() {
	c.Helper()
	if c.Session != nil {
		c.Close()
	}
	c.floor, c.bursts, c.unpermitted = newInbox[string](c.T, "floor events"), newInbox[string](c.T, "burst events"), newInbox[string](c.T, "Unpermitted events")
	c.learnt = newInbox[media.Addresses](c.T, "Learnt events")
	now := *c // Late events of this session must not reach the next one's inboxes.
	session, err := c.plane.Open(c.Name(), c.format, media.Events{
		Floor: func(leg media.LegID, packet []byte) {
			if now.onFloor != nil {
				now.onFloor(leg, packet)
			}
			now.floor.put(floorEvent(leg, packet))
		},
		Started:     func(leg media.LegID, burst uint64) { now.bursts.put(fmt.Sprint("started ", leg, burst)) },
		Silent:      func(leg media.LegID, burst uint64) { now.bursts.put(fmt.Sprint("silent ", leg, burst)) },
		Unpermitted: func(leg media.LegID) { now.unpermitted.put(fmt.Sprint(leg)) },
		Learnt:      func(_ media.LegID, remote media.Addresses) { now.learnt.put(remote) },
	})
	if err != nil {
		c.Fatalf("Open: %v", err)
	}
	c.Session = session
	c.Cleanup(session.Close)
}

// grant lets the clients talk to everyone.
func (c *call) grant(clients ...*client) {
	route := media.Route{Everyone: true}
	for _, t := range clients {
		route.Talkers = append(route.Talkers, media.Talker{Leg: t.leg})
	}
	c.Route(route)
}

// client is the other side of a leg.
type client struct {
	call               *call
	leg                media.LegID
	peer               media.Peer
	server             media.Addresses
	audio, rtcp, floor port
}

// client returns a new client that is not yet connected.
func (c *call) client() *client {
	c.legs++
	cl := &client{call: c, leg: c.legs}
	cl.peer = media.Peer{PayloadType: amrWB.PayloadType, Source: localhost}
	cl.peer.Description = media.Description{Codecs: []media.Codec{amrWB}, Secure: c.format.Secure}
	cl.move()
	return cl
}

// move gives the client new ports.
func (cl *client) move() {
	cl.audio, cl.rtcp, cl.floor = cl.listen("audio"), cl.listen("RTCP"), cl.listen("floor")
	cl.peer.Description.Addresses = media.Addresses{Audio: cl.audio.Addr(), RTCP: cl.rtcp.Addr(), Floor: cl.floor.Addr()}
}

// behindNAT makes the client's SDP name the address that every such client has at home.
func (cl *client) behindNAT() *client {
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(elsewhere, port) }
	cl.peer.Description.Addresses = media.Addresses{Audio: at(4000), RTCP: at(4001), Floor: at(4002)}
	return cl
}

func (cl *client) connect() *client {
	cl.call.Helper()
	var err error
	cl.server, err = cl.call.Connect(cl.leg, cl.peer)
	if err != nil {
		cl.call.Fatalf("Connect: %v", err)
	}
	return cl
}

func (cl *client) reserve(r media.Reservation) media.Addresses {
	cl.call.Helper()
	local, err := cl.call.Reserve(cl.leg, r)
	if err != nil {
		cl.call.Fatalf("Reserve: %v", err)
	}
	return local
}

// say sends a speech packet and returns it.
func (cl *client) say(words string) string {
	packet := speech(cl.peer.PayloadType, uint32(cl.leg), words)
	cl.audio.send(packet, cl.server.Audio)
	return packet
}

// press sends a floor packet and waits for its event.
func (cl *client) press() {
	cl.call.Helper()
	cl.floor.send(floorPacket("push"), cl.server.Floor)
	cl.call.floor.expect(floorEvent(cl.leg, []byte(floorPacket("push"))))
}

// port is a socket that keeps what it receives.
type port struct {
	udp.Socket
	inbox[string]
}

func (cl *client) listen(name string) port {
	cl.call.Helper()
	in := newInbox[string](cl.call.T, fmt.Sprintf("leg %d's %s port", cl.leg, name))
	socket, err := udp.System{}.Listen(netip.AddrPortFrom(localhost, 0), func(packet []byte, _ netip.AddrPort) {
		in.put(string(packet))
	})
	if err != nil {
		cl.call.Fatal(err)
	}
	cl.call.Cleanup(func() { socket.Close() })
	return port{socket, in}
}

func (p port) send(packet string, to netip.AddrPort) {
	p.t.Helper()
	if !to.Addr().IsLoopback() {
		p.t.Fatalf("the plane is on %v, and must be on loopback", to)
	}
	if p.Send([]byte(packet), to) != 1 {
		p.t.Fatalf("cannot send from %s to %v", p.name, to)
	}
}

type inbox[T comparable] struct {
	t     *testing.T
	name  string
	items chan T
}

func newInbox[T comparable](t *testing.T, name string) inbox[T] {
	return inbox[T]{t, name, make(chan T, inboxLen)}
}

func (in inbox[T]) put(item T) {
	select {
	case in.items <- item:
	default:
	}
}

func (in inbox[T]) next() (item T) {
	in.t.Helper()
	select {
	case item = <-in.items:
	case <-time.After(patience):
		in.t.Fatalf("%s: nothing came", in.name)
	}
	return item
}

func (in inbox[T]) expect(items ...T) {
	in.t.Helper()
	for _, want := range items {
		if got := in.next(); got != want {
			in.t.Fatalf("%s: got %#v, want %#v", in.name, got, want)
		}
	}
}

// nothing checks that the inboxes stay empty.
func nothing(inboxes ...interface{ expectEmpty() }) {
	time.Sleep(quiet)
	for _, in := range inboxes {
		in.expectEmpty()
	}
}

func (in inbox[T]) expectEmpty() {
	select {
	case item := <-in.items:
		in.t.Fatalf("%s: got %#v, want nothing", in.name, item)
	default:
	}
}

// speech returns an RTP packet with the marker bit set.
func speech(payloadType uint8, ssrc uint32, payload string) string {
	header := []byte{0x80, 0x80 | payloadType, 0, 1, 0, 0, 1, 64}
	return string(binary.BigEndian.AppendUint32(header, ssrc)) + payload
}

// floorPacket returns an RTCP APP packet named MCPT with four bytes of data.
func floorPacket(data string) string { return "\x80\xcc\x00\x03\x00\x00\x00\x01MCPT" + data }

func floorEvent(leg media.LegID, packet []byte) string { return fmt.Sprintf("%d %s", leg, packet) }

var (
	receiverReport = "\x80\xc9\x00\x01\x00\x00\x00\x07"
	senderReport   = "\x80\xc8\x00\x06" + strings.Repeat("\x01", 24)
)
