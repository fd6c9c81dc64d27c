// Package config reads the server's YAML file, with the documents that it names, and checks both.
// docs/configuration.md describes every key.
package config

import (
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/documents"
)

// A Config is a checked configuration with its defaults filled in. Its paths are ready to open,
// and are empty when they were not given.
type Config struct {
	File   string // where it was read from
	Domain string

	Identities Identities
	SIP        SIP
	Media      Media
	Auth       Auth
	Location   Location
	Admin      Admin
	Policy     Policy
	Limits     Limits
	State      string   // a folder; without it, state is kept in memory only
	Cluster    *Cluster // nil for a server that runs alone

	// Documents are those of the folder and those written briefly in the file.
	Documents documents.Set
}

// Identities are the public service identities.
type Identities struct {
	Participating, Group, Private, Ambient, MCData calls.ID
}

// SIP is where the server listens, whom it trusts, and where it sends.
type SIP struct {
	Listen         []Endpoint
	Advertise      netip.AddrPort // zero for each listener's own; port 0 for each listener's port
	TrustedPeers   []netip.Prefix
	Routes         []Route
	TLS            TLS
	SessionExpires time.Duration
	RingTimeout    time.Duration
}

// A Protocol is a SIP transport.
type Protocol string

// The transports.
const (
	ProtocolUDP Protocol = "udp"
	ProtocolTCP Protocol = "tcp"
	ProtocolTLS Protocol = "tls"
)

// An Endpoint is a transport and an address.
type Endpoint struct {
	Protocol Protocol
	Addr     netip.AddrPort
}

func (e Endpoint) String() string { return string(e.Protocol) + "://" + e.Addr.String() }

// A Route says where users and groups that are not served here live.
type Route struct {
	Match         string   // a pattern of [path.Match], for an ID without its scheme
	Identity      calls.ID // the partner's participating function
	GroupIdentity calls.ID // its controlling function
	Via           Endpoint
	TLSName       string // the name in its certificate; empty for the address
}

// TLS names PEM files.
type TLS struct {
	Cert, Key, CA string
}

// Media configures the relay.
type Media struct {
	Address          netip.Addr
	Advertise        netip.Addr // zero for Address
	MinPort, MaxPort uint16
	Codecs           []string // in order of preference
	DSCP             int      // the mark on packets; zero is best effort
	SocketBuffer     int      // in bytes; zero for the library's default
}

// An AuthMode says what binds a client to an MCPTT ID.
type AuthMode string

// The modes.
const (
	AuthToken AuthMode = "token" // the access token's mcptt_id claim
	AuthOpen  AuthMode = "open"  // the address of record of its REGISTER
)

// Auth configures service authorisation.
type Auth struct {
	Mode                 AuthMode
	Issuer, Audience     string
	JWKSFile, JWKSURL    string // at most one is set
	AllowOpenOffLoopback bool
	MaxDevices           int    // for each user; zero for the library's default
	Keys                 string // the file of the server's MIKEY-SAKKE key material
}

// Location configures location requests.
type Location struct {
	Authorised   []calls.ID
	MaxAge, Wait time.Duration
}

// Admin configures the HTTP listener.
type Admin struct {
	Listen    netip.AddrPort // zero for none
	TokenFile string
}

// Policy holds the choices that the standard leaves to the operator.
type Policy struct {
	ReleaseWhenInitiatorLeaves bool
	RequireSettings            bool
	EvictLowerPriority         bool
	PreemptPriority            uint8 // zero for none
	DualFloor                  bool
	SchemaReleaseReason        bool
	MutualAid                  bool
}

// Limits bound the load. Zero is the library's default.
type Limits struct {
	Sessions, Bindings, Connections, RequestsInFlight int
	RatePerSource                                     int // requests a second
}

// Cluster configures this server's place among others.
type Cluster struct {
	Node                   string
	Listen                 netip.AddrPort // zero for the first SIP host; port 0 for a free one
	Etcd                   []string       // URLs
	Lease                  time.Duration
	TLS                    TLS
	Username, PasswordFile string
}

func defaults() *Config {
	local := netip.AddrPortFrom(loopback, 5060)
	return &Config{
		SIP: SIP{
			Listen:         []Endpoint{{ProtocolUDP, local}, {ProtocolTCP, local}},
			SessionExpires: 30 * time.Minute,
			RingTimeout:    time.Minute,
		},
		Media:    Media{MinPort: 20000, MaxPort: 29999, Codecs: []string{"AMR-WB"}, DSCP: 46},
		Auth:     Auth{Mode: AuthToken},
		Location: Location{MaxAge: time.Minute, Wait: 10 * time.Second},
		Policy:   Policy{MutualAid: true},
	}
}
