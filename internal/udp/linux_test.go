//go:build linux && !race

package udp

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

// The race detector makes sync.Pool drop things, which then have to be allocated.
func TestNoAllocationForAPacket(t *testing.T) {
	got := make(chan struct{}, 2)
	socket, err := System{}.Listen(netip.MustParseAddrPort("127.0.0.1:0"), func([]byte, netip.AddrPort) { got <- struct{}{} })
	must(t, err)
	defer socket.Close()
	packet, to := make([]byte, 45), []netip.AddrPort{socket.Addr(), socket.Addr()}
	if n := testing.AllocsPerRun(200, func() {
		for range socket.Send(packet, to...) {
			<-got
		}
	}); n != 0 {
		t.Fatalf("%v allocations to send and receive", n)
	}
}

func TestBufferSizes(t *testing.T) {
	conn, err := System{Buffer: 10000}.bind(netip.MustParseAddrPort("127.0.0.1:0"))
	must(t, err)
	defer conn.Close()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) {
		for _, option := range []int{unix.SO_RCVBUF, unix.SO_SNDBUF} {
			if size, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, option); size != 2*10000 { // Linux doubles it.
				t.Errorf("option %d is %d (%v)", option, size, err)
			}
		}
	}))
}
