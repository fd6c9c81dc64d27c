package serve

import (
	"cmp"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/config"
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
	p := c.Policy
	return engine.Config{
		Codecs: c.Media.Codecs,
		Limits: engine.Limits{Sessions: c.Limits.Sessions, Bindings: c.Limits.Bindings},
		Policy: engine.Policy{
			Policy: calls.Policy{
				ReleaseWhenInitiatorLeaves: p.ReleaseWhenInitiatorLeaves, EvictLowerPriority: p.EvictLowerPriority,
				RefuseMutualAid: !p.MutualAid, SchemaReleaseReason: p.SchemaReleaseReason,
			},
			RequireSettings: p.RequireSettings, PreemptPriority: p.PreemptPriority, DualFloor: p.DualFloor,
		},
	}
}

func signallingConfig(c *config.Config, f *files) signalling.Config {
	s := signalling.Config{
		Domain: c.Domain, Identities: signalling.Identities(c.Identities),
		Advertise: c.SIP.Advertise, ServerTLS: f.serverTLS, ClientTLS: f.clientTLS, TrustedPeers: c.SIP.TrustedPeers,
		SessionExpires: c.SIP.SessionExpires, RingTimeout: c.SIP.RingTimeout,
		Auth: signalling.Auth{
			Verifier: f.verifier, Open: c.Auth.Mode == config.AuthOpen, AllowOpenOffLoopback: c.Auth.AllowOpenOffLoopback,
			MaxDevices: c.Auth.MaxDevices, Keys: f.keys,
		},
		Location: signalling.Location{Authorised: c.Location.Authorised, MaxAge: c.Location.MaxAge, Wait: c.Location.Wait},
		Limits: signalling.Limits{
			Connections: c.Limits.Connections, RequestsInFlight: c.Limits.RequestsInFlight, RatePerSource: c.Limits.RatePerSource,
		},
	}
	for _, e := range c.SIP.Listen {
		s.Listen = append(s.Listen, endpoint(e))
	}
	for _, r := range c.SIP.Routes {
		s.Routes = append(s.Routes, signalling.Route{
			Match: r.Match, Identity: r.Identity, GroupIdentity: r.GroupIdentity, Via: endpoint(r.Via), TLSName: r.TLSName,
		})
	}
	return s
}

func endpoint(e config.Endpoint) signalling.Endpoint {
	return signalling.Endpoint{Transport: signalling.Transport(e.Protocol), Addr: e.Addr}
}
