package world

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/virtual"
	"github.com/isfocus/mcptt/media"
)

// PeerConfig describes a trusted peer, whose name is its domain. Its users need no binding.
type PeerConfig struct {
	Name   string
	Server string // that it sends to; by default the first
}

// ActorConfig describes one device of a user. A user in a peer's domain is behind that peer, and
// only Manner and Media apply.
type ActorConfig struct {
	Name   string
	User   calls.ID
	Server string // by default that of the user's domain
	Manner Manner
	Media  client.MediaOptions

	NAT        bool   // its SDP names an address that is not its own
	Beside     string // the actor whose address it shares
	BehindCore bool   // an IMS core registers it as a third party, and asserts its identity

	TCP          bool   // it does everything over one connection
	TCPWhenLarge bool   // without TCP: a request of more than 1,300 bytes goes by TCP
	BehindNAT    bool   // its Via, Contact and SDP have a private address; so have those of an actor beside it
	ProxyName    string // the proxy that it sends to

	KnownBy     client.Key
	BareRefresh bool // its later REGISTERs have no body
	NoReinvite  bool // after a change of network it only registers

	Token         Token
	TokenLifetime time.Duration // a year
	ByPublish     bool          // the token goes with the settings
	Expires       time.Duration
	Protection    protect.Protection
}

// An Actor is a client, a peer, or a user behind a peer.
type Actor struct {
	ActorConfig
	// Client is shared by a peer and its users. Give its methods Tweaks. Boot replaces it.
	Client   *client.Client
	Addr     netip.AddrPort // of SIP, as others see it; a move or a new mapping replaces it
	Proxy    *Proxy         // that it stands behind, if any
	Home     *Server
	Peer     *Actor // that it is behind, or itself
	Vanished bool   // from Vanish until Boot
	// Groups are those that it last asked to be affiliated to.
	Groups []calls.ID
	// Subscriptions and Calls have not ended. The oldest is first. Vanish clears them.
	Subscriptions []*client.Subscription
	Calls         []*Call
	// Session is the last session identity that it was given.
	Session string
	// Told is what its server last told it. Vanish clears it.
	Told Told

	world  *World
	number int
	stack  *virtual.Stack // Boot opens it, and Vanish closes it
	network
	users   []*Actor // of a peer
	acting  *Actor   // the one of a peer's users who last sent a request
	bursts  []*Burst // Talk adds to them; none is removed, as a frame names its burst by index
	awaited int      // the responses that Prepare still waits for; zero outside it
	refusal error    // the first of those that was not 2xx; the next Prepare clears it
}

// A Call is an actor's part in a call.
type Call struct {
	*client.Call
	Ringing bool            // from its invitation until it is established
	Server  media.Addresses // where its media goes, once it is established
	burst   *Burst          // the last that Talk began in it
}

func (w *World) addPeer(c PeerConfig, addr netip.Addr) error {
	a, err := w.newActor(ActorConfig{Name: c.Name, User: service("mcptt", c.Name), Server: c.Server})
	if err != nil {
		return err
	}
	a.Peer, a.acting, a.Addr = a, a, netip.AddrPortFrom(addr, sipPort)
	return a.Boot()
}

func (w *World) newActor(c ActorConfig) (*Actor, error) {
	switch {
	case len(w.Actors) >= maxParties:
		return nil, fmt.Errorf("a world has at most %d clients", maxParties)
	case w.actors[c.Name] != nil || w.Server(c.Name) != nil || w.Proxy(c.Name) != nil:
		return nil, fmt.Errorf("there is already a party named %s", c.Name)
	case c.Server != "" && w.Server(c.Server) == nil:
		return nil, fmt.Errorf("there is no server %q", c.Server)
	}
	a := &Actor{ActorConfig: c, world: w, number: len(w.Actors), Home: cmp.Or(w.Server(c.Server), w.Home(c.User), w.Servers[0])}
	w.Actors = append(w.Actors, a)
	w.actors[c.Name] = a
	return a, nil
}

// Add starts a client, which sends nothing yet.
func (w *World) Add(c ActorConfig) (*Actor, error) {
	if c.Beside != "" && w.actors[c.Beside] == nil {
		return nil, fmt.Errorf("there is no client %q to be beside", c.Beside)
	}
	proxy := w.Proxy(c.ProxyName)
	if err := c.check(proxy); err != nil {
		return nil, err
	}
	if proxy != nil {
		c.Server = proxy.Home.Name
	}
	a, err := w.newActor(c)
	if err != nil {
		return nil, err
	}
	if peer := w.actors[Domain(c.User)]; peer != nil && peer.Peer == peer {
		a.Peer, a.Client, a.Addr, a.Home = peer, peer.Client, peer.Addr, peer.Home
		peer.users = append(peer.users, a)
		return a, nil
	}
	a.Proxy = proxy
	switch {
	case c.Beside != "":
		a.BehindNAT = c.BehindNAT || w.actors[c.Beside].BehindNAT
		a.Addr = netip.AddrPortFrom(w.actors[c.Beside].Addr.Addr(), uint16(sipPort+a.number))
	case c.BehindCore:
		a.Addr = netip.AddrPortFrom(address(coreBlock, a.number), sipPort)
	default:
		a.Addr = netip.AddrPortFrom(address(clientBlock, a.number), sipPort)
	}
	private := address(privateBlock, a.number)
	if a.NAT || a.BehindNAT {
		w.names[netip.AddrPortFrom(private, 0)] = Stranger
	}
	if (a.NAT || a.BehindNAT) && !a.anchored() {
		a.Media.Advertise = private
	}
	if a.BehindNAT {
		a.Media.KeepAliveAtAck = true
		a.private = netip.AddrPortFrom(private, sipPort)
		a.Addr = netip.AddrPortFrom(a.Addr.Addr(), 0) // the NAT picks the port
	}
	return a, a.Boot()
}

// check refuses options that cannot go together. The proxy is the one that the actor names, if there is one.
func (c ActorConfig) check(proxy *Proxy) error {
	switch {
	case c.ProxyName == "":
		return nil
	case proxy == nil:
		return fmt.Errorf("there is no proxy %q", c.ProxyName)
	case c.BehindCore:
		return fmt.Errorf("%s cannot be behind both a core and a proxy", c.Name)
	case c.Server != "" && c.Server != proxy.Home.Name:
		return fmt.Errorf("%s sends to %s, and not to %s", proxy.Name, proxy.Home.Name, c.Server)
	}
	return nil
}

// ClientID returns the actor's MCPTT client ID, which a reboot keeps.
func (a *Actor) ClientID() string {
	return fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", a.number)
}

// Host returns the actor's machine.
func (a *Actor) Host() *virtual.Host { return a.world.Network.Host(a.Addr.Addr()) }

// Boot starts the actor's client afresh, at the same address and under the same client ID.
func (a *Actor) Boot() (err error) {
	if a.Client != nil {
		a.Vanish()
	}
	a = cmp.Or(a.Peer, a)
	w, host, domain := a.world, a.Host(), a.Home.Domain
	a.stack, err = host.ListenSIP(a.Addr.Port())
	if err != nil {
		return err
	}
	a.stack.Private, a.stack.KeepsInvites, a.stack.Dialled = a.private, a.TCP, a.claim
	a.Addr = a.stack.Addr()
	a.claim(a.Addr)
	config := client.Config{
		User: a.User, ClientID: a.ClientID(), Peer: a.Peer != nil,
		Identities: client.Identities{
			Participating: service("mcptt", domain), Group: service("mcptt-group", domain), Private: service("mcptt-private", domain),
			Ambient: service("mcptt-ambient", domain), MCData: service("mcdata", domain),
		},
		OnEvent: a.dispatch, Policy: client.Silent, Media: a.Media,
		AuthoriseByPublish: a.ByPublish, Expires: a.Expires, Protection: a.Protection,
		KnownBy: a.KnownBy, Instance: fmt.Sprintf("urn:uuid:11111111-0000-4000-8000-%012d", a.number), BareRefresh: a.BareRefresh,
		Reconnect: a.TCP, LargeByTCP: a.TCPWhenLarge, NoReinvite: a.NoReinvite,
		Network: a.stack, Server: a.firstHop(), UDP: mediaNetwork{a}, MediaHost: a.mediaHost().Addr(),
		Clock: host.Clock(), Random: w.random,
	}
	if err := a.equip(&config); err != nil {
		return err
	}
	c, err := client.New(config)
	for _, each := range a.sharers() {
		each.Client, each.Vanished = c, false
		each.review()
	}
	return err
}

// sharers returns the actors that have this one's client.
func (a *Actor) sharers() []*Actor {
	if a.Peer == nil {
		return []*Actor{a}
	}
	return append([]*Actor{a.Peer}, a.Peer.users...)
}

// Vanish stops the client without a word. A peer and its users vanish together.
func (a *Actor) Vanish() {
	a.Client.Vanish()
	cmp.Or(a.Peer, a).stack.Close()
	for _, each := range a.sharers() {
		each.Vanished, each.Calls, each.Subscriptions, each.Told = true, nil, nil, Told{}
		each.loseFlow()
	}
}

// Exit ends the client's process on a host that stays: its connections close, and SIP by UDP brings an ICMP error.
func (a *Actor) Exit() error {
	if a.Vanished {
		return Impossible("%s has vanished", a.Name)
	}
	cmp.Or(a.Peer, a).stack.Exit()
	a.Vanish()
	return nil
}

// Behind returns the user behind this peer who has the identity, or else the actor itself.
func (a *Actor) Behind(user calls.ID) *Actor {
	if i := slices.IndexFunc(a.users, func(u *Actor) bool { return u.User == user }); i >= 0 {
		return a.users[i]
	}
	return a
}

// Tweaks returns those that make a request the actor's own, and then the given ones.
func (a *Actor) Tweaks(more ...client.Tweak) []client.Tweak {
	switch {
	case a.Peer != nil:
		a.Peer.acting = a
		return append([]client.Tweak{{As: a.User}}, more...)
	case a.BehindCore:
		asserted := header.New("P-Asserted-Identity", header.Address{URI: string(a.User)}.String())
		return append([]client.Tweak{{Add: []sip.Header{asserted}}}, more...)
	}
	return more
}

// Call starts a call.
func (a *Actor) Call(o client.CallOptions, tweaks ...client.Tweak) error {
	o.Media = cmp.Or(o.Media, &a.Media)
	call, err := a.Client.Call(o, a.Tweaks(tweaks...)...)
	if err != nil {
		return Impossible("%s cannot call: %w", a.Name, err)
	}
	a.Calls = append(a.Calls, &Call{Call: call})
	return nil
}

// Latest returns the actor's newest call that matches.
func (a *Actor) Latest(what string, match func(*Call) bool) (*Call, error) {
	for _, call := range slices.Backward(a.Calls) {
		if match(call) {
			return call, nil
		}
	}
	return nil, Impossible("%s has no %s", a.Name, what)
}
