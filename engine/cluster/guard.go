package cluster

import (
	"net/netip"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/media"
)

// Guard changes a relay's configuration, so that the relay sends nothing for a call that this node may
// have lost while it was paused.
func (n *Node) Guard(config *media.Config) {
	inner := config.Network
	if inner == nil {
		inner = udp.ForSpeech(config.DSCP, config.SocketBuffer).From(config.Advertise)
	}
	config.Network = fencedNetwork{inner, n.fence}
}

type fencedNetwork struct {
	inner media.Network
	fence *sendFence
}

func (n fencedNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (media.Socket, error) {
	socket, err := n.inner.Listen(addr, receive)
	if err != nil {
		return nil, err
	}
	return fencedSocket{socket, n.fence}, nil
}

type fencedSocket struct {
	media.Socket
	fence *sendFence
}

func (s fencedSocket) Send(packet []byte, to ...netip.AddrPort) int {
	if !s.fence.open() {
		return 0
	}
	return s.Socket.Send(packet, to...)
}

func (s fencedSocket) Flush() { udp.Flush(s.Socket) }
