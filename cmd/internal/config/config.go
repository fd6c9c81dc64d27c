// Package config reads the server's YAML file, with the documents that it names, and checks both.
// [Load] returns the [Config]. docs/configuration.md describes every key.
package config

import (
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
)

// A Config is a checked configuration with its defaults filled in. Its paths are ready to open,
// and are empty when they were not given.
type Config struct {
	File   string // where it was read from
	Domain string

	Identities signalling.Identities
	SIP        SIP
	Media      Media
	Auth       Auth
	Location   signalling.Location
	Admin      Admin
	Policy     engine.Policy
	Limits     Limits
	State      string   // a folder; without it, state is kept in memory only
	Cluster    *Cluster // nil for a server that runs alone

	// Documents are those of the folder and those written briefly in the file.
	Documents documents.Set
}

// SIP is where the server listens, whom it trusts, and where it sends.
type SIP struct {
	Listen         []signalling.Endpoint
	Advertise      netip.AddrPort // zero for each listener's own; port 0 for each listener's port
	TrustedPeers   []netip.Prefix
	Routes         []signalling.Route
	TLS            TLS
	SessionExpires time.Duration
	RingTimeout    time.Duration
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

// Admin configures the HTTP listener.
type Admin struct {
	Listen    netip.AddrPort // zero for none
	TokenFile string
}

// Limits bound the load. Zero is the library's default.
type Limits struct {
	Engine engine.Limits
	SIP    signalling.Limits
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
			Listen:         []signalling.Endpoint{{Transport: signalling.UDP, Addr: local}, {Transport: signalling.TCP, Addr: local}},
			SessionExpires: 30 * time.Minute,
			RingTimeout:    time.Minute,
		},
		Media:    Media{MinPort: 20000, MaxPort: 29999, Codecs: []string{"AMR-WB"}, DSCP: 46},
		Auth:     Auth{Mode: AuthToken},
		Location: signalling.Location{MaxAge: time.Minute, Wait: 10 * time.Second},
	}
}
