package media

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/udp"
)

// Config sets up a [Relay]. The zero Config works on 127.0.0.1.
type Config struct {
	// Address is the local address to bind.
	Address netip.Addr
	// Advertise is the address to put in SDP, if it is not Address. On Linux, a relay on every address sends
	// from it too, if it is one of this host's.
	Advertise netip.Addr
	// MinPort and MaxPort bound the ports, 20000 to 29999 by default. They are taken in blocks of
	// four: RTP, RTCP, floor control and one unused.
	MinPort, MaxPort uint16
	// DSCP marks every packet sent. The default is 46, expedited forwarding; -1 marks nothing.
	DSCP int
	// SocketBuffer is the size in bytes asked for each socket's two buffers, 1 MiB by default.
	SocketBuffer int

	// Clock and Network replace the system's. Given both, the relay starts no goroutine, and the
	// same inputs give the same outputs. DSCP and SocketBuffer apply to the system's network only.
	Clock   Clock
	Network Network
}

// Clock tells the time and runs functions later.
type Clock interface {
	Now() time.Time
	// AfterFunc runs f once d has passed, and never on the caller's stack.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// Network opens UDP sockets:
//
//	Listen(addr netip.AddrPort, receive func(packet []byte, from netip.AddrPort)) (Socket, error)
//
// It calls receive for one packet at a time, never from inside Listen or Send. Receive may change
// the packet but not keep it. For a port that is taken, the error wraps syscall.EADDRINUSE.
type Network = udp.Network

// Socket is a bound UDP port:
//
//	Addr() netip.AddrPort
//	Send(packet []byte, to ...netip.AddrPort) (sent int)
//	Close() error
//
// Send keeps neither slice. Neither Send nor Close waits for the network, or for receive to return.
type Socket = udp.Socket

// A Flusher is a Socket with the method Flush(), which returns once receive has had the packets that
// have arrived. With any other Socket, a Floor Release can overtake the end of its burst.
type Flusher = udp.Flusher

const (
	defaultMinPort = 20000
	defaultMaxPort = 29999
	maxDSCP        = 63
	blockSize      = 4
)

// complete fills in the defaults and checks the result.
func (c Config) complete() (Config, error) {
	c.Address = cmp.Or(c.Address.Unmap(), netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	c.Advertise = cmp.Or(c.Advertise.Unmap(), c.Address)
	c.MinPort, c.MaxPort = cmp.Or(c.MinPort, defaultMinPort), cmp.Or(c.MaxPort, defaultMaxPort)
	switch {
	case !unicast(c.Advertise):
		return c, fmt.Errorf("media: clients cannot send to %v: set the address to advertise", c.Advertise)
	case c.Advertise.Is4() != c.Address.Is4():
		return c, fmt.Errorf("media: %v and the advertised %v are of different IP versions", c.Address, c.Advertise)
	case c.blocks() < 1:
		return c, fmt.Errorf("media: ports %d to %d do not hold an even port and the two after it", c.MinPort, c.MaxPort)
	case c.DSCP < -1 || c.DSCP > maxDSCP:
		return c, fmt.Errorf("media: DSCP %d is not between -1 and %d", c.DSCP, maxDSCP)
	case c.SocketBuffer < 0:
		return c, fmt.Errorf("media: socket buffer size %d is negative", c.SocketBuffer)
	}
	if c.Clock == nil {
		c.Clock = clock.Real{}
	}
	if c.Network == nil {
		c.Network = udp.ForSpeech(c.DSCP, c.SocketBuffer).From(c.Advertise)
	}
	return c, nil
}

// firstPort is even, as RTP ports are (RFC 3550 11).
func (c Config) firstPort() int { return (int(c.MinPort) + 1) &^ 1 }

// blocks counts the blocks in the range. The last need not have its unused port.
func (c Config) blocks() int { return (int(c.MaxPort) + 2 - c.firstPort()) / blockSize }

func unicast(a netip.Addr) bool {
	return a.IsGlobalUnicast() || a.IsLoopback() || a.IsLinkLocalUnicast()
}
