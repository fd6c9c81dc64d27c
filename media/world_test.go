package media

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/virtual"
)

// world is a relay with one call, under a virtual clock. It is also the relay's network.
type world struct {
	testing.TB
	Session
	relay *Relay
	clock *virtual.Clock
	ports map[uint16]func([]byte, netip.AddrPort)
	mute  bool     // whether packets sent stay out of the log
	log   []string // packets sent and events raised, with their times
}

func newWorld(t testing.TB, config Config) *world {
	w := &world{TB: t, clock: virtual.NewClock(time.Unix(0, 0)), ports: map[uint16]func([]byte, netip.AddrPort){}}
	config.Clock, config.Network = w.clock, w
	var err error
	if w.relay, err = NewRelay(config); err != nil {
		t.Fatal(err)
	}
	w.Session, err = w.relay.Open("test", Format{Codec: pcma}, Events{
		Floor:       func(leg LegID, _ []byte) { w.note("floor %d", leg) },
		Started:     func(leg LegID, _ uint64) { w.note("started %d", leg) },
		Silent:      func(leg LegID, _ uint64) { w.note("silent %d", leg) },
		Unpermitted: func(leg LegID) { w.note("unpermitted %d", leg) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		before := len(w.ports) - w.relay.Stats().Ports
		w.relay.Close()
		if s := w.relay.Stats(); s.Sessions+s.Legs+s.Ports+w.clock.Pending() != 0 || len(w.ports) != before {
			t.Errorf("left behind: %+v, %d timers, %d sockets", s, w.clock.Pending(), len(w.ports))
		}
	})
	return w
}

func (w *world) note(format string, args ...any) {
	w.log = append(w.log, fmt.Sprint(w.clock.Elapsed(), " ", fmt.Sprintf(format, args...)))
}

// expect checks the log since it was last checked.
func (w *world) expect(want ...string) {
	w.Helper()
	if !slices.Equal(w.log, want) {
		w.Fatalf("got %q\nwant %q", w.log, want)
	}
	w.log = nil
}

func (w *world) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (Socket, error) {
	if _, taken := w.ports[addr.Port()]; taken {
		return nil, syscall.EADDRINUSE
	}
	w.ports[addr.Port()] = receive
	return socket{w, addr}, nil
}

type socket struct {
	w    *world
	addr netip.AddrPort
}

func (s socket) Addr() netip.AddrPort { return s.addr }

func (s socket) Send(packet []byte, to ...netip.AddrPort) int {
	if !s.w.mute {
		s.w.note("%s to %v", packet[min(len(packet), 12):], to)
	}
	return len(to)
}

func (s socket) Close() error {
	delete(s.w.ports, s.addr.Port())
	return nil
}

// at returns a port of client n's host.
func at(n int, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(n >> 8), byte(n)}), port)
}

func client(n int) Peer {
	d := Description{Addresses: Addresses{Audio: at(n, 10), RTCP: at(n, 11), Floor: at(n, 12)}}
	return Peer{Description: d, PayloadType: pcma.PayloadType, Source: at(n, 0).Addr()}
}

// natted returns client n behind the NAT at host 99.
func natted(n int) Peer {
	p := client(n)
	p.Source = at(99, 0).Addr()
	return p
}

func (w *world) connect(leg LegID, p Peer) Addresses {
	w.Helper()
	local, err := w.Connect(leg, p)
	if err != nil {
		w.Fatal(err)
	}
	return local
}

func (w *world) reserve(leg LegID, r Reservation) Addresses {
	w.Helper()
	local, err := w.Reserve(leg, r)
	if err != nil {
		w.Fatal(err)
	}
	return local
}

// group connects clients 1 to n, and returns a function by which one of them speaks.
func (w *world) group(n int) (say func(n int, words string)) {
	var local Addresses
	for i := 1; i <= n; i++ {
		local = w.connect(LegID(i), client(i))
	}
	return func(n int, words string) { w.deliver(rtpPacket(words), at(n, 10), local.Audio) }
}

func (w *world) deliver(packet []byte, from, to netip.AddrPort) { w.ports[to.Port()](packet, from) }

func rtpPacket(words string) []byte { return []byte("\x80\x08seqtimssrc" + words) }
func appPacket(word string) []byte  { return []byte("\x80\xcc\x00\x03ssrcMCPT" + word) }

func talking(legs ...LegID) Route {
	r := Route{Everyone: true}
	for _, leg := range legs {
		r.Talkers = append(r.Talkers, Talker{Leg: leg})
	}
	return r
}

func buffering(r Route) Route {
	r.Buffer = true
	return r
}
