package serve

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/cluster"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/media"
)

func mediaConfig(m config.Media) media.Config {
	return media.Config{
		Address: m.Address, Advertise: m.Advertise, MinPort: m.MinPort, MaxPort: m.MaxPort,
		DSCP:         cmp.Or(m.DSCP, -1), // to the relay, zero is its default
		SocketBuffer: m.SocketBuffer,
	}
}

func engineConfig(c *config.Config) engine.Config {
	return engine.Config{Codecs: c.Media.Codecs, Limits: c.Limits.Engine, Policy: c.Policy}
}

func signallingConfig(c *config.Config, f *files) signalling.Config {
	return signalling.Config{
		Domain: c.Domain, Identities: c.Identities, Listen: c.SIP.Listen, Advertise: c.SIP.Advertise, AdvertiseFor: c.SIP.AdvertiseFor,
		ServerTLS: f.serverTLS, ClientTLS: f.clientTLS, TrustedPeers: c.SIP.TrustedPeers, Routes: c.SIP.Routes,
		Auth: signalling.Auth{
			Verifier: f.verifier, Open: c.Auth.Mode == config.AuthOpen, AllowOpenOffLoopback: c.Auth.AllowOpenOffLoopback,
			MaxDevices: c.Auth.MaxDevices, Keys: f.keys,
		},
		Location: c.Location, Limits: c.Limits.SIP, SessionExpires: c.SIP.SessionExpires, RingTimeout: c.SIP.RingTimeout,
	}
}

// clusterConfig reads the files that the cluster section names.
func clusterConfig(all *config.Config) (cluster.Config, error) {
	c := all.Cluster
	settings := cluster.Config{Name: c.Node, Listen: c.Listen, Etcd: c.Etcd, Lease: c.Lease, Username: c.Username}
	if !c.Listen.IsValid() {
		settings.Listen = netip.AddrPortFrom(all.SIP.Listen[0].Addr.Addr(), 0)
	}
	if settings.Listen.Addr().IsUnspecified() {
		return settings, fmt.Errorf("the other nodes cannot reach this one at %s; set cluster.listen", settings.Listen.Addr())
	}
	var err error
	if c.TLS != (config.TLS{}) {
		settings.TLS, err = ClientTLS(c.TLS)
		if err != nil {
			return settings, fmt.Errorf("tls: %w", err)
		}
	}
	if c.PasswordFile != "" {
		password, err := readText(c.PasswordFile)
		if err != nil {
			return settings, fmt.Errorf("password_file: %w", err)
		}
		settings.Password = strings.TrimRight(string(password), "\n")
		if settings.Password == "" {
			return settings, fmt.Errorf("password_file: %s is empty", c.PasswordFile)
		}
	}
	return settings, nil
}
