package udp

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type listener func(receive func([]byte, netip.AddrPort)) Socket

var ways = map[string]func(System, netip.AddrPort, func([]byte, netip.AddrPort)) (Socket, error){"tuned": listen, "portable": listenPortably}

// eachKind runs a test on this system's own sockets and on the portable ones, in both IP versions.
func eachKind(t *testing.T, test func(*testing.T, listener)) {
	for name, open := range ways {
		for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
			t.Run(name+" "+addr, func(t *testing.T) {
				test(t, func(receive func([]byte, netip.AddrPort)) Socket {
					socket, err := open(System{}, netip.MustParseAddrPort(addr), receive)
					if err != nil && addr[0] == '[' {
						t.Skipf("no IPv6 loopback: %v", err)
					}
					must(t, err)
					t.Cleanup(func() { socket.Close() })
					return socket
				})
			})
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ignore([]byte, netip.AddrPort) {}

func expect(t *testing.T, got <-chan string, want string) {
	t.Helper()
	select {
	case s := <-got:
		if s != want {
			t.Fatalf("got %q, want %q", s, want)
		}
	case <-time.After(10 * time.Second):
		t.Fatalf("%q never came", want)
	}
}

func TestSendReachesEveryAddressPastABadOne(t *testing.T) {
	eachKind(t, func(t *testing.T, listen listener) {
		const listeners = 150 // more than two batches
		got := make(chan string, listeners)
		var to []netip.AddrPort
		for i := range listeners {
			addr := listen(func(packet []byte, from netip.AddrPort) { got <- string(packet) + from.String() }).Addr()
			if to = append(to, addr); i == 10 {
				to = append(to, netip.AddrPortFrom(addr.Addr(), 0))
			}
		}
		sender := listen(ignore)
		if sent := sender.Send([]byte("from "), to...); sent != listeners {
			t.Fatalf("sent %d, want %d", sent, listeners)
		}
		for range listeners {
			expect(t, got, "from "+sender.Addr().String())
		}
	})
}

func TestLongDatagramIsNotCutShort(t *testing.T) {
	eachKind(t, func(t *testing.T, listen listener) {
		got := make(chan string, 2)
		socket := listen(func(packet []byte, _ netip.AddrPort) { got <- string(packet) })
		socket.Send(make([]byte, 3*MaxPacket), socket.Addr())
		socket.Send([]byte(strings.Repeat("x", MaxPacket)), socket.Addr())
		expect(t, got, "")
		expect(t, got, strings.Repeat("x", MaxPacket))
	})
}

func TestCloseFromReceiveFreesThePort(t *testing.T) {
	eachKind(t, func(t *testing.T, listen listener) {
		sockets, got := make(chan Socket, 1), make(chan string, 1)
		socket := listen(func([]byte, netip.AddrPort) {
			socket := <-sockets
			socket.Close()
			again, err := System{}.Listen(socket.Addr(), ignore)
			if err != nil {
				got <- err.Error()
				return
			}
			again.Close()
			got <- "free"
		})
		if _, err := (System{}).Listen(socket.Addr(), ignore); !errors.Is(err, syscall.EADDRINUSE) {
			t.Fatalf("a second Listen: %v", err)
		}
		sockets <- socket
		listen(ignore).Send([]byte("x"), socket.Addr())
		expect(t, got, "free")
		if sent := socket.Send([]byte("x"), socket.Addr()); sent != 0 {
			t.Fatal("a closed socket sent a packet")
		}
	})
}

func TestPacketsThatComeWhileReceiveIsBusyKeepTheirOrder(t *testing.T) {
	eachKind(t, func(t *testing.T, listen listener) {
		got, sender := make(chan string), listen(ignore)
		socket := listen(func(packet []byte, _ netip.AddrPort) { got <- string(packet) })
		for count := range 7 {
			for i := range count {
				sender.Send([]byte("abcdef")[i:], socket.Addr())
			}
			for i := range count {
				expect(t, got, "abcdef"[i:])
			}
		}
	})
}

func TestDirect(t *testing.T) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	must(t, err)
	d, err := NewDirect(conn)
	must(t, err)
	self, sent := conn.LocalAddr().(*net.UDPAddr).AddrPort(), strings.Repeat("x", 3*MaxPacket)
	must(t, d.Send([]byte(sent), netip.Addr{}, self))
	buf := make([]byte, 4*MaxPacket)
	if a, err := d.Read(buf); string(buf[:a.Size]) != sent || a.Peer != self {
		t.Errorf("read %d bytes from %v (%v), want %d from %v", a.Size, a.Peer, err, len(sent), self)
	}
	must(t, conn.Close())
	if _, err := d.Read(buf); !errors.Is(err, net.ErrClosed) || d.TrySend([]byte("x"), netip.Addr{}, self) {
		t.Errorf("a closed connection is still used: %v", err)
	}
}
