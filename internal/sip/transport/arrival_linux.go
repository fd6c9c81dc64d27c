package transport

import (
	"encoding/binary"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// controlSize holds one control message with a timestamp.
const controlSize = 64

// stampArrivals has the kernel say when each datagram came. If it will not, no wait is known.
func stampArrivals(c *net.UDPConn) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	}
}

// arrivalTime reads the only control message that we ask for: 64 bits each of seconds and nanoseconds.
func arrivalTime(control []byte) (time.Time, bool) {
	if len(control) < unix.CmsgLen(16) {
		return time.Time{}, false
	}
	stamp := control[unix.CmsgLen(0):]
	return time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:]))), true
}
