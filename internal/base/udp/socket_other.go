//go:build !linux

package udp

import (
	"net"
	"net/netip"
	"time"
)

var listen = listenPortably

// Yield does nothing here.
func Yield() {}

// Direct has no shorter way than package net's here.
type Direct struct{ conn *net.UDPConn }

// NewDirect leaves the connection open, and usable as before.
func NewDirect(conn *net.UDPConn) (*Direct, error) { return &Direct{conn}, nil }

// Read waits for a datagram. The time of its arrival is not known here, and is zero.
func (d *Direct) Read(buf []byte) (n int, from netip.AddrPort, arrived time.Time, err error) {
	n, from, err = d.conn.ReadFromUDPAddrPort(buf)
	return n, from, arrived, err
}

// TrySend reports false, as a write might block.
func (*Direct) TrySend([]byte, netip.AddrPort) bool { return false }
