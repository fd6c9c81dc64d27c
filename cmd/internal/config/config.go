// Package config reads the server's YAML file, with the documents that it names, and checks both.
// [Load] returns the [Config]. docs/configuration.md describes every key.
package config

import (
	"errors"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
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

// Load reads a configuration file and its documents. The error names every fault in all of them,
// a line each, with its file and line. Files of keys, certificates and tokens are not opened.
func Load(file string) (*Config, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, yamldoc.MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(file, text)
}

// Parse is Load for a text that is at hand. Its paths start at the folder of file.
func Parse(file string, text []byte) (*Config, error) {
	return parse(file, text, documents.ReadDir)
}

// Directory returns a new directory of the configuration's documents.
func (c *Config) Directory() (*documents.Directory, error) {
	return documents.New(c.Documents)
}

// Reload reads the file and its folder again, and replaces the directory's documents with theirs.
// After an error the old ones stay. Other changes in the file have no effect.
func (c *Config) Reload(directory *documents.Directory) error {
	next, err := Load(c.File)
	if err != nil {
		return err
	}
	return directory.Replace(next.Documents)
}

func parse(file string, text []byte, readDir func(string) (documents.Set, error)) (*Config, error) {
	l := &loader{Config: defaults()}
	l.File = file
	var folderErr error
	err := yamldoc.Read(file, text, func(root yamldoc.Value) {
		l.read(root)
		if l.folder != "" {
			l.Documents, folderErr = readDir(l.folder)
		}
		l.Documents = l.brief.Read(l.names, l.Documents)
	})
	if err := errors.Join(err, folderErr); err != nil {
		return nil, err
	}
	return l.Config, nil
}

// SIP is where the server listens, whom it trusts, and where it sends.
type SIP struct {
	Listen         []signalling.Endpoint
	Advertise      netip.AddrPort                         // zero for each listener's own; port 0 for each listener's port
	AdvertiseFor   map[signalling.Endpoint]netip.AddrPort // in place of Advertise, if the file names each listener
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
