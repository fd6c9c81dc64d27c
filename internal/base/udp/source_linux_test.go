//go:build interop

package udp

import (
	"net"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropWildcardSendsFromItsSource(t *testing.T) {
	if !reference.Isolated(t, "address del 127.0.0.1/8 dev lo", "address add 127.0.0.1/32 dev lo", "address add 127.0.0.2/32 dev lo") {
		return
	}
	at, host := netip.MustParseAddrPort, netip.MustParseAddr
	got := make(chan string, 1)
	open := func(s System, addr string) Socket {
		socket, err := s.Listen(at(addr), func(_ []byte, from netip.AddrPort) { got <- from.Addr().String() })
		must(t, err)
		t.Cleanup(func() { socket.Close() })
		return socket
	}
	for _, c := range []struct{ wildcard, source, peer, want string }{
		{"0.0.0.0:0", "127.0.0.2", "127.0.0.1:0", "127.0.0.2"},
		{"[::]:0", "::1", "[::1]:0", "::1"},
		{"0.0.0.0:0", "127.0.0.3", "127.0.0.1:0", "127.0.0.1"}, // a NAT's address
	} {
		open(System{}.From(host(c.source)), c.wildcard).Send([]byte("x"), open(System{}, c.peer).Addr())
		expect(t, got, c.want)
	}

	// A floating address leaves while the sockets are open.
	floating, peer := host("127.0.0.2"), open(System{}, "127.0.0.1:0").Addr()
	socket := open(System{}.From(floating), "0.0.0.0:0")
	socket.Send([]byte("x"), peer)
	expect(t, got, "127.0.0.2")
	must(t, exec.Command("ip", "address", "del", "127.0.0.2/32", "dev", "lo").Run())
	socket.Send([]byte("x"), peer)
	expect(t, got, "127.0.0.1")

	conn, err := net.ListenUDP("udp4", nil)
	must(t, err)
	defer conn.Close()
	d, err := NewDirect(conn)
	must(t, err)
	must(t, d.Send([]byte("x"), floating, peer))
	expect(t, got, "127.0.0.1")
}
