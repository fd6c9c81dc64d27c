//go:build linux && !race

package udp

import (
	"net/netip"
	"syscall"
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

func TestMarkAndBufferSizes(t *testing.T) {
	for name, open := range ways {
		socket, err := open(System{DSCP: 46, Buffer: 10000}, netip.MustParseAddrPort("127.0.0.1:0"), ignore)
		must(t, err)
		var raw syscall.RawConn
		switch s := socket.(type) {
		case *batching:
			raw = s.raw
		case portable:
			raw, err = s.conn.SyscallConn()
			must(t, err)
		}
		for _, o := range []struct{ level, option, want int }{
			{unix.IPPROTO_IP, unix.IP_TOS, 0xb8},
			{unix.SOL_SOCKET, unix.SO_RCVBUF, 2 * 10000}, // Linux doubles it.
			{unix.SOL_SOCKET, unix.SO_SNDBUF, 2 * 10000},
		} {
			must(t, raw.Control(func(fd uintptr) {
				if got, err := unix.GetsockoptInt(int(fd), o.level, o.option); got != o.want {
					t.Errorf("%s: option %d is %d (%v), want %d", name, o.option, got, err, o.want)
				}
			}))
		}
		socket.Close()
	}
}

func TestSockaddrRoundTrip(t *testing.T) {
	for text, want := range map[string]string{
		"127.1.2.3:5060": "127.1.2.3:5060", "[::ffff:127.0.0.1]:1": "127.0.0.1:1", "[::1]:65535": "[::1]:65535",
		"[::1%7]:2": "[::1%7]:2", "[::1%lo]:2": "[::1%1]:2",
	} {
		var a sockaddr
		if a.set(netip.MustParseAddrPort(text)); a.get().String() != want {
			t.Errorf("%s comes back as %v, want %s", text, a.get(), want)
		}
	}
}

func TestALongPacketMayBeFragmented(t *testing.T) {
	socket, err := System{}.Listen(netip.MustParseAddrPort("127.0.0.1:0"), ignore)
	must(t, err)
	defer socket.Close()
	for _, step := range []struct{ size, want int }{{maxShort, unix.IP_PMTUDISC_DO}, {maxShort + 1, unix.IP_PMTUDISC_WANT}} {
		socket.Send(make([]byte, step.size), socket.Addr())
		must(t, socket.(*batching).raw.Control(func(fd uintptr) {
			if got, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER); got != step.want {
				t.Errorf("after %d bytes IP_MTU_DISCOVER is %d (%v), want %d", step.size, got, err, step.want)
			}
		}))
	}
}

func TestOnlyDestinationUnreachableCounts(t *testing.T) {
	for name, c := range map[string]struct {
		origin, kind, code uint8
		want               bool
	}{
		"host":                 {unix.SO_EE_ORIGIN_ICMP, 3, 1, true},
		"port":                 {unix.SO_EE_ORIGIN_ICMP, 3, 3, true},
		"fragmentation needed": {unix.SO_EE_ORIGIN_ICMP, 3, 4, false},
		"time exceeded":        {unix.SO_EE_ORIGIN_ICMP, 11, 0, false},
		"IPv6 port":            {unix.SO_EE_ORIGIN_ICMP6, 1, 4, true},
		"IPv6 packet too big":  {unix.SO_EE_ORIGIN_ICMP6, 2, 0, false},
		"IPv6 time exceeded":   {unix.SO_EE_ORIGIN_ICMP6, 3, 0, false},
		"our own long packet":  {unix.SO_EE_ORIGIN_LOCAL, 0, 0, false},
	} {
		if got := unreachable(c.origin, c.kind, c.code); got != c.want {
			t.Errorf("%s: unreachable is %v", name, got)
		}
	}
}
