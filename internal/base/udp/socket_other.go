//go:build !linux

package udp

import (
	"net"
	"net/netip"
)

var listen = listenPortably

// Yield does nothing here.
func Yield() {}

// Direct has no shorter way than package net's here.
type Direct struct{ conn *net.UDPConn }

// NewDirect leaves the connection open, and usable as before.
func NewDirect(conn *net.UDPConn) (*Direct, error) { return &Direct{conn}, nil }

// Read waits for a datagram, and returns it with its control messages, in the two buffers.
func (d *Direct) Read(buf, controlBuf []byte) (packet, control []byte, from netip.AddrPort, err error) {
	return readPortably(d.conn, buf, controlBuf)
}

// TrySend reports false, as a write might block.
func (*Direct) TrySend([]byte, netip.AddrPort) bool { return false }
