package world

import (
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

// network is how an actor is attached, and what its server can know of that.
type network struct {
	private   netip.AddrPort   // what it takes for its SIP address, if it is behind a NAT
	addresses []netip.AddrPort // claim adds each, and none is removed
	ports     []*virtual.Port  // of its media; those that have closed go when the next one opens
	// registers says that it means to be registered. Register sets it; Deregister and StopRefreshing clear it.
	registers bool
	// known says that its server has its present flow. A 2xx to a REGISTER sets it, and loseFlow clears it.
	known bool
	// doubtful says that its server may not have its registration. A REGISTER that fails and a crash of a server
	// with no store set it, and a 2xx to a REGISTER clears it.
	doubtful       bool
	reachable      bool      // set and cleared by review
	reachableSince time.Time // when reachable last changed
}

// A Return says what a client does once it has a new flow.
type Return bool

// The returns. An Unregistered client sends what it is told to, but no REGISTER until Register or Mend.
const (
	Registering  Return = true
	Unregistered Return = false
)

// claim notes an address that the actor sends from.
func (a *Actor) claim(addr netip.AddrPort) {
	if a.world.names[addr] != a.Name {
		a.world.names[addr] = a.Name
		a.addresses = append(a.addresses, addr)
	}
}

// firstHop returns the flow to the actor's proxy, or else to its server.
func (a *Actor) firstHop() transport.Flow {
	f := a.stack.Flow(a.Home.Addr)
	if a.Proxy != nil {
		f.Remote = a.Proxy.Addr
	}
	if a.TCP {
		f.Protocol = transport.TCP
	}
	return f
}

// anchored reports whether the actor's proxy relays its media, as a border controller does. It must, where
// the server would not send to the actor: it believes no address from an untrusted proxy, and cannot get through a NAT.
func (a *Actor) anchored() bool {
	return a.Proxy != nil && (!a.Proxy.Trusted() || a.NAT || a.BehindNAT)
}

// mediaHost returns the host that the server exchanges the actor's media with.
func (a *Actor) mediaHost() *virtual.Host {
	if a.anchored() {
		return a.Proxy.host
	}
	return a.Host()
}

// A mediaNetwork opens an actor's media ports wherever the actor is now.
type mediaNetwork struct{ actor *Actor }

func (m mediaNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	a := m.actor
	return virtual.UDP{Host: a.mediaHost(), Opened: func(p *virtual.Port) {
		p.Behind = a.Host()
		a.ports = append(slices.DeleteFunc(a.ports, (*virtual.Port).Closed), p)
		a.claim(p.Addr())
	}}.Listen(addr, receive)
}

// CutOff cuts the actor's host off, with all who share it, or connects it again.
func (a *Actor) CutOff(cut bool) {
	a.Host().CutOff(cut)
	a.world.review()
}

// CutOff cuts the server's host off, or connects it again.
func (s *Server) CutOff(cut bool) {
	s.Host().CutOff(cut)
	s.world.review()
}

// checkMobile returns an error unless the actor is a living client with a network of its own.
func (a *Actor) checkMobile() error {
	switch {
	case a.Peer != nil:
		return Impossible("%s is a peer, or behind one", a.Name)
	case a.Vanished:
		return Impossible("%s has vanished", a.Name)
	}
	return nil
}

func (a *Actor) checkConnected() error {
	if a.Peer == nil && a.stack.Connections() == 0 {
		return Impossible("%s has no connection", a.Name)
	}
	return a.checkMobile()
}

// LoseConnection closes the actor's connection, as both ends see. A TCP client stays away until it is
// told to reconnect or to register.
func (a *Actor) LoseConnection() error {
	if err := a.checkConnected(); err != nil {
		return err
	}
	if a.TCP {
		a.Client.Suspend()
		a.loseFlow()
	}
	a.stack.Disconnect()
	return nil
}

// LoseConnectionSilently leaves the actor's connection half open. A TCP client comes back by itself when
// its keep-alive finds that out.
func (a *Actor) LoseConnectionSilently() error {
	if err := a.checkConnected(); err != nil {
		return err
	}
	if a.TCP {
		a.loseFlow()
	}
	a.stack.Sever()
	return nil
}

// Reconnect closes the actor's connection if it has one, and makes another.
func (a *Actor) Reconnect(how Return) error {
	if err := a.checkMobile(); err != nil {
		return err
	}
	if !a.TCP {
		return Impossible("%s does not register by TCP", a.Name)
	}
	a.comeBack(how)
	return nil
}

// comeBack starts on a new flow.
func (a *Actor) comeBack(how Return) {
	a.Client.Suspend()
	a.loseFlow()
	a.stack.Disconnect()
	if a.TCP {
		a.stack.Connect(a.firstHop().Remote)
	}
	if how == Registering {
		a.Client.Reregister()
	} else {
		a.Client.Resume()
	}
}

// ChangeAddress takes the actor to a host that nobody has had, for SIP and media. Behind a NAT, that is
// the public host. What is sent to the old address gets no answer.
func (a *Actor) ChangeAddress(how Return) error {
	if err := a.checkMobile(); err != nil {
		return err
	}
	to, err := a.newAddress()
	if err != nil {
		return err
	}
	if err := a.moveSIP(a.world.Network.Host(to.Addr()), to.Port()); err != nil {
		return err
	}
	a.Client.Move(a.mediaHost().Addr())
	a.comeBack(how)
	return nil
}

// newAddress returns a SIP address on a new host. Its port is 0 where a NAT picks it.
func (a *Actor) newAddress() (netip.AddrPort, error) {
	w := a.world
	switch {
	case a.Peer != nil || a.BehindCore:
		return netip.AddrPort{}, Impossible("%s is trusted for its address", a.Name)
	case w.moves == maxMoves:
		return netip.AddrPort{}, Impossible("a world has at most %d changes of address", maxMoves)
	}
	host := address(roamingBlock, w.moves)
	w.moves++
	if a.BehindNAT {
		return netip.AddrPortFrom(host, 0), nil
	}
	return netip.AddrPortFrom(host, sipPort), nil
}

func (a *Actor) moveSIP(to *virtual.Host, port uint16) error {
	if err := a.stack.Move(to, port); err != nil {
		return err
	}
	a.Addr = a.stack.Addr()
	a.claim(a.Addr)
	return nil
}

// GetNewPorts has the actor's NAT map its SIP and its media anew, so that its Via, Contact and SDP stay as
// they were. An actor with no NAT opens new ports itself.
func (a *Actor) GetNewPorts(how Return) error {
	if err := a.checkMobile(); err != nil {
		return err
	}
	if err := a.moveSIP(a.Host(), 0); err != nil {
		return err
	}
	var reopenOn netip.Addr
	if a.Media.Advertise.IsValid() {
		for _, p := range slices.DeleteFunc(slices.Clone(a.ports), (*virtual.Port).Closed) {
			if err := p.Move(a.Host(), 0); err != nil {
				return err
			}
			a.claim(p.Addr())
		}
	} else if !a.anchored() {
		reopenOn = a.Addr.Addr()
	}
	a.Client.Move(reopenOn)
	a.comeBack(how)
	return nil
}

// BootElsewhere is Boot at a new address.
func (a *Actor) BootElsewhere() error {
	to, err := a.newAddress()
	if err != nil {
		return err
	}
	a.Vanish()
	a.Addr = to
	return a.Boot()
}

// mend brings back a client that has lost its flow or may have lost its registration.
func (a *Actor) mend() {
	if a.Vanished || a.Peer != nil {
		return
	}
	if a.TCP && !a.known || a.stack.Severed() {
		a.stack.Disconnect()
	}
	switch {
	case !a.registers:
		a.Client.Resume()
	case !a.known || a.doubtful:
		a.Client.Reauthorise(a.registration(nil)...)
	}
}
