package virtual

import (
	"bytes"
	"fmt"
	"net/netip"
)

// A Port is a bound UDP socket.
type Port struct {
	// Behind, if set, is a further host on the way to the port's owner. A cut of either loses its packets.
	Behind *Host

	host    *Host          // set by Listen, and replaced by Move
	addr    netip.AddrPort // likewise
	kind    Kind
	receive func(netip.AddrPort, []byte)
	stack   *Stack // set if it is a SIP stack's
}

// Listen opens a port, or a free one if the number is 0. Receive owns the data that it is given.
func (h *Host) Listen(number uint16, kind Kind, receive func(from netip.AddrPort, data []byte)) (*Port, error) {
	p := &Port{kind: kind, receive: receive}
	if err := p.bind(h, number); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Port) bind(h *Host, number uint16) error {
	if h.life.dead() {
		return ErrClosed
	}
	if number == 0 {
		number = h.pick()
	}
	addr := netip.AddrPortFrom(h.addr, number)
	if number == 0 || h.ports[number] != nil {
		return fmt.Errorf("listen on %s: %w", addr, ErrInUse)
	}
	p.host, p.addr = h, addr
	h.ports[number] = p
	delete(h.network.silent, addr)
	return nil
}

// pick returns a free port, or 0 if there is none.
func (h *Host) pick() uint16 {
	for range ephemeralPorts {
		next := uint16(firstEphemeral + h.picked%ephemeralPorts)
		h.picked++
		if h.ports[next] == nil {
			return next
		}
	}
	return 0
}

// Move binds an open port anew, as a NAT does that has lost its mapping. A number of 0 takes a free one.
func (p *Port) Move(to *Host, number uint16) error {
	if !p.open() {
		return ErrClosed
	}
	host, old := p.host, p.addr.Port()
	if err := p.bind(to, number); err != nil {
		return err
	}
	delete(host.ports, old)
	return nil
}

// Addr returns the port's address.
func (p *Port) Addr() netip.AddrPort { return p.addr }

func (p *Port) open() bool { return p.host.ports[p.addr.Port()] == p }

// Closed reports whether the port has been closed.
func (p *Port) Closed() bool { return !p.open() }

func (p *Port) cutOff() bool { return p.host.cutOff || p.Behind != nil && p.Behind.cutOff }

// Send sends a copy of data. It never arrives on the caller's stack.
func (p *Port) Send(to netip.AddrPort, data []byte) error { return p.send(to, bytes.Clone(data)) }

// send is Send for data that will never change.
func (p *Port) send(to netip.AddrPort, data []byte) error {
	switch {
	case !p.open():
		return ErrClosed
	case len(data) > MaxDatagram:
		return ErrTooLarge
	}
	now := p.host.clock.Now()
	p.host.network.send(p, Packet{Sent: now, Time: now, Kind: p.kind, From: p.addr, To: to, Data: data})
	return nil
}

// Close closes the port. A second Close does nothing.
func (p *Port) Close() {
	if p.open() {
		delete(p.host.ports, p.addr.Port())
	}
}
