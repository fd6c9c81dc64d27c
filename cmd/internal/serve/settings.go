package serve

import (
	"cmp"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine"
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
		Domain: c.Domain, Identities: c.Identities, Listen: c.SIP.Listen, Advertise: c.SIP.Advertise,
		ServerTLS: f.serverTLS, ClientTLS: f.clientTLS, TrustedPeers: c.SIP.TrustedPeers, Routes: c.SIP.Routes,
		Auth: signalling.Auth{
			Verifier: f.verifier, Open: c.Auth.Mode == config.AuthOpen, AllowOpenOffLoopback: c.Auth.AllowOpenOffLoopback,
			MaxDevices: c.Auth.MaxDevices, Keys: f.keys,
		},
		Location: c.Location, Limits: c.Limits.SIP, SessionExpires: c.SIP.SessionExpires, RingTimeout: c.SIP.RingTimeout,
	}
}
