//go:build !linux

package load

import (
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// Listen binds a socket, and gives each packet the time when it was read.
func Listen(addr netip.AddrPort, receive Receiver) (udp.Socket, error) {
	return udp.System{}.Listen(addr, func(packet []byte, from netip.AddrPort) { receive(packet, from, time.Now()) })
}
