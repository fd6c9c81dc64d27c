package signalling

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"time"

	"github.com/emiago/sipgo"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/canonical"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// Config sets up a Server. Domain, Listen and one of Auth.Verifier and Auth.Open are required.
type Config struct {
	// Domain names this server in warnings, and completes the identities that are left empty.
	Domain     string
	Identities Identities
	// Listen lists where SIP is taken. Port 0 picks a free one. With UserAgent, they are the host's listeners.
	Listen []Endpoint
	// Advertise replaces the listeners' addresses in Via and Contact. Where both IP versions are listened on, it is
	// for those of its own. Port 0 keeps each listener's port. Any other stands for one port only: itself if that
	// is listened on, or else that of the first listener, TLS coming last. Listeners on other ports keep theirs.
	Advertise netip.AddrPort
	// AdvertiseFor gives entries of Listen their own addresses, in place of Advertise. Port 0 keeps the listener's.
	AdvertiseFor map[Endpoint]netip.AddrPort
	// ServerTLS holds the certificate of the TLS listeners. ClientTLS is for routes; nil trusts the system's roots.
	ServerTLS, ClientTLS *tls.Config
	// UserAgent mounts the server on a host's own sipgo stack. The host then gives Server.HandleRequest
	// the requests that are MCPTT's, with their ACKs and CANCELs. Call New before the host starts to serve.
	UserAgent *sipgo.UserAgent

	// TrustedPeers may assert identities, and address the controlling identities. At the participating
	// identity, one speaks for a user with no binding here only if a route leads to its address.
	TrustedPeers []netip.Prefix
	// Routes lead to the users and groups that are not served here. The first match counts.
	Routes   []Route
	Auth     Auth
	Location Location
	Limits   Limits

	SessionExpires time.Duration // the session interval that we ask for; 30 min
	RingTimeout    time.Duration // how long an invitee may ring; 60 s

	// Tap sees each whole message on the server's sockets, tokens too. It is called on many goroutines, and
	// must not block.
	Tap func(Packet)

	options
}

type options = wiring.Private[sipwiring.Options]

// A Packet is one SIP message, as it was sent or received. One that was received may be malformed.
type Packet struct {
	Sent          bool
	Transport     Transport
	Local, Remote netip.AddrPort
	Data          []byte // to be copied if it is kept
}

// Identities are the public service identities. Each has a default in the domain.
type Identities struct {
	Participating calls.ID // what clients address; sip:mcptt@
	Group         calls.ID // the controlling functions, for trusted peers; sip:mcptt-group@
	Private       calls.ID // sip:mcptt-private@
	Ambient       calls.ID // sip:mcptt-ambient@
	MCData        calls.ID // for MCData location; sip:mcdata@
}

// Transport is a SIP transport.
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

// An Endpoint is a transport and an address.
type Endpoint struct {
	Transport Transport
	Addr      netip.AddrPort
}

// String gives the endpoint as a URL, such as udp://127.0.0.1:5060.
func (e Endpoint) String() string { return string(e.Transport) + "://" + e.Addr.String() }

// A Route leads to another server.
type Route struct {
	// Match is a pattern of path.Match for an ID without its scheme, such as "*@partner.example.org".
	Match string
	// Identity is that server's participating function, and GroupIdentity its controlling function
	// for groups, if that is another.
	Identity, GroupIdentity calls.ID
	Via                     Endpoint
	// TLSName is the name in its certificate; empty for its address.
	TLSName string
}

// Auth says how clients are authorised (TS 24.379 7.3).
type Auth struct {
	// Verifier checks access tokens. NewJWTVerifier makes the usual one.
	Verifier Verifier
	// Open binds the address of record of any REGISTER as its MCPTT ID, with no proof. It is for labs,
	// and is refused on an address off loopback without AllowOpenOffLoopback.
	Open, AllowOpenOffLoopback bool
	// MaxDevices is how many clients a user may have, unless the documents say; 8.
	MaxDevices int
	// Keys is the server's MIKEY-SAKKE key file. Without it, clients cannot protect their XML.
	Keys []byte
}

// Location says who may locate whom (TS 24.379 13.2.3.2, TS 24.282 17.2.2A).
type Location struct {
	// Authorised lists the users who may ask for others' locations, and configure their reports.
	Authorised []calls.ID
	// Consent says whether a target lets a requester do so. It may block until its context ends.
	// By default every target consents to the authorised users, and to nobody else.
	Consent func(ctx context.Context, target, requester calls.ID) bool
	MaxAge  time.Duration // of a stored report that still answers a request; 1 min
	Wait    time.Duration // for a client's report; 10 s
}

// Limits bound the load. Past one, a new connection is closed, and an ordinary request gets 500 with Retry-After.
type Limits struct {
	Connections      int // 16,384
	RequestsInFlight int // that await our final response; 4,096
	RatePerSource    int // new requests a second from one client or stranger; 500
}

// withDefaults checks the configuration, and fills in what was left out.
func (c Config) withDefaults() (Config, error) {
	var errs []error
	for name, id := range map[string]*calls.ID{
		"mcptt": &c.Identities.Participating, "mcptt-group": &c.Identities.Group, "mcptt-private": &c.Identities.Private,
		"mcptt-ambient": &c.Identities.Ambient, "mcdata": &c.Identities.MCData,
	} {
		var err error
		*id, err = calls.ParseID(cmp.Or(string(*id), "sip:"+name+"@"+c.Domain))
		if err != nil && c.Domain != "" {
			errs = append(errs, fmt.Errorf("a service identity: %w", err))
		}
	}
	if c.Domain == "" {
		errs = append(errs, errors.New("a domain is required"))
	}
	if len(c.Listen) == 0 && wiring.Of(&c).Network == nil {
		errs = append(errs, errors.New("a listener is required"))
	}
	if c.Auth.Open == (c.Auth.Verifier != nil) {
		errs = append(errs, errors.New("exactly one of Auth.Verifier and Auth.Open must be set"))
	}
	for _, l := range c.Listen {
		if c.Auth.Open && !c.Auth.AllowOpenOffLoopback && !l.Addr.Addr().IsLoopback() {
			errs = append(errs, fmt.Errorf("open authorisation lets anyone be anyone, and %s is not on loopback", l))
		}
	}
	for l, addr := range c.AdvertiseFor {
		if !slices.Contains(c.Listen, l) {
			errs = append(errs, fmt.Errorf("an address is advertised for %s, which is not a listener", l))
		}
		if !addr.IsValid() || addr.Addr().IsUnspecified() {
			errs = append(errs, fmt.Errorf("nothing can be sent to %s, which is advertised for %s", addr, l))
		}
	}
	c.Routes = slices.Clone(c.Routes)
	for i, r := range c.Routes {
		c.Routes[i].Identity, c.Routes[i].GroupIdentity = identity.Canonical(r.Identity), identity.Canonical(r.GroupIdentity)
		if _, err := path.Match(r.Match, ""); err != nil || r.Identity == "" || !r.Via.Addr.IsValid() {
			errs = append(errs, fmt.Errorf("the route for %q needs a valid pattern, an identity and an address", r.Match))
		}
	}
	if c.Auth.Verifier != nil {
		c.Auth.Verifier = canonicalVerifier{c.Auth.Verifier}
	}
	c.Location.Authorised = canonical.IDs(c.Location.Authorised)
	c.Auth.MaxDevices = cmp.Or(c.Auth.MaxDevices, 8)
	c.Location.MaxAge = cmp.Or(c.Location.MaxAge, time.Minute)
	c.Location.Wait = cmp.Or(c.Location.Wait, 10*time.Second)
	c.Limits.RequestsInFlight = cmp.Or(c.Limits.RequestsInFlight, 4096)
	c.Limits.RatePerSource = cmp.Or(c.Limits.RatePerSource, 500)
	return c, errors.Join(errs...)
}

func (c *Config) route(id calls.ID) *Route {
	for i := range c.Routes {
		if identity.Match(c.Routes[i].Match, string(id)) {
			return &c.Routes[i]
		}
	}
	return nil
}

func (r *Route) flow() transport.Flow {
	return transport.Flow{Protocol: transport.Protocol(r.Via.Transport), Remote: r.Via.Addr}
}

func (c *Config) trusts(f transport.Flow) bool {
	for _, prefix := range c.TrustedPeers {
		if prefix.Contains(f.Remote.Addr().Unmap()) {
			return true
		}
	}
	return false
}

func (c *Config) routesTo(f transport.Flow) bool {
	return slices.ContainsFunc(c.Routes, func(r Route) bool { return r.Via.Addr.Addr() == f.Remote.Addr().Unmap() })
}
