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

// NewDirect wraps a connection, which the caller still closes.
func NewDirect(conn *net.UDPConn) (*Direct, error) { return &Direct{conn}, nil }

// Read waits for a datagram.
func (d *Direct) Read(buf []byte) (Arrival, error) {
	n, peer, err := d.conn.ReadFromUDPAddrPort(buf)
	return Arrival{Size: n, Peer: peer}, err
}

// TrySend reports false, as a write might block.
func (*Direct) TrySend([]byte, netip.Addr, netip.AddrPort) bool { return false }

// Send sends a packet. Here the system chooses the address that it leaves from.
func (d *Direct) Send(packet []byte, _ netip.Addr, to netip.AddrPort) error {
	_, err := d.conn.WriteToUDPAddrPort(packet, to)
	return err
}
