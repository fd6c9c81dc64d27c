package config

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/format/yamldoc"
)

const maxLimit = 100_000_000

// A loader fills a Config. Each method reads one section, and checks what its keys need of each other.
type loader struct {
	*Config
	root   yamldoc.Value  // where an absent key is reported
	names  brief.Domain   // set once the top level is read, before any section that holds a name
	folder string         // of the documents, if the file names one
	brief  brief.Sections // kept by read, and added after the folder's documents
}

func (l *loader) read(root yamldoc.Value) {
	l.root = root
	var domain, identities, sip, media, auth, location yamldoc.Value
	fields := l.brief.Fields()
	fields["domain"] = yamldoc.As(&l.Domain, parseHost).At(&domain)
	fields["identities"] = yamldoc.Keep(&identities)
	fields["sip"] = yamldoc.Keep(&sip)
	fields["media"] = yamldoc.Keep(&media)
	fields["auth"] = yamldoc.Keep(&auth)
	fields["location"] = yamldoc.Keep(&location)
	fields["documents"] = l.path(&l.folder)
	fields["state"] = l.path(&l.State)
	fields["admin"] = l.admin
	fields["policy"] = l.policy
	fields["limits"] = l.limits
	fields["cluster"] = l.cluster
	fields.Read(root)
	need(root, "domain", domain)
	l.names = brief.Domain(cmp.Or(l.Domain, "invalid")) // so that a bad domain is reported only once

	// These need the domain, or the section before.
	l.identities(identities)
	l.location(location)
	l.sip(sip)
	l.media(media)
	l.auth(auth)
}

// need reports a key that is missing from a section.
func need(section yamldoc.Value, key string, v yamldoc.Value) {
	if !v.Given() {
		section.Errorf("%s is missing", key)
	}
}

// path reads a path, which starts at the file's folder unless it is absolute.
func (l *loader) path(p *string) yamldoc.Reader {
	return yamldoc.As(p, l.parsePath)
}

func (l *loader) parsePath(text string) (string, error) {
	if _, err := parseName(text); err != nil || filepath.IsAbs(text) {
		return text, err
	}
	return filepath.Join(filepath.Dir(l.File), text), nil
}

func (l *loader) identities(v yamldoc.Value) {
	ids, at := &l.Identities, calls.ID("@"+l.Domain)
	*ids = signalling.Identities{
		Participating: "sip:mcptt" + at,
		Group:         "sip:mcptt-group" + at,
		Private:       "sip:mcptt-private" + at,
		Ambient:       "sip:mcptt-ambient" + at,
		MCData:        "sip:mcdata" + at,
	}
	yamldoc.Fields{
		"participating": yamldoc.As(&ids.Participating, l.names.ID),
		"group":         yamldoc.As(&ids.Group, l.names.ID),
		"private":       yamldoc.As(&ids.Private, l.names.ID),
		"ambient":       yamldoc.As(&ids.Ambient, l.names.ID),
		"mcdata":        yamldoc.As(&ids.MCData, l.names.ID),
	}.Read(v)
	// Anyone may address the first, and only a trusted peer the others.
	if slices.Contains([]calls.ID{ids.Group, ids.Private, ids.Ambient}, ids.Participating) {
		v.Errorf("%s cannot be both the participating identity and a controlling one", ids.Participating)
	}
}

func (l *loader) sip(v yamldoc.Value) {
	s := &l.SIP
	var listen, advertise, tls yamldoc.Value
	yamldoc.Fields{
		"listen":          yamldoc.List(&s.Listen, parseEndpoint).At(&listen),
		"advertise":       yamldoc.Keep(&advertise),
		"trusted_peers":   yamldoc.List(&s.TrustedPeers, parsePeers),
		"routes":          func(routes yamldoc.Value) { routes.Items(l.route) },
		"tls":             l.tls(&s.TLS).At(&tls),
		"session_expires": yamldoc.Duration(&s.SessionExpires, 90*time.Second), // RFC 4028 4
		"ring_timeout":    yamldoc.Duration(&s.RingTimeout, time.Second),
	}.Read(v)
	listen.RefuseEmptyList()
	l.advertise(advertise)
	for _, e := range s.Listen {
		if e.Transport != signalling.TLS {
			continue
		}
		if s.TLS.Cert == "" && s.TLS.Key == "" {
			cmp.Or(tls, listen).Errorf("%s needs sip.tls.cert and sip.tls.key", e)
		}
		if e.Addr.Port() != 0 && slices.Contains(s.Listen, signalling.Endpoint{Transport: signalling.TCP, Addr: e.Addr}) {
			listen.Errorf("tcp and tls cannot share %s", e.Addr)
		}
	}
}

// advertise reads one address, or a mapping that gives listeners their own.
func (l *loader) advertise(v yamldoc.Value) {
	s := &l.SIP
	if !v.IsMapping() {
		s.Advertise, _ = yamldoc.Parse(v, parseAdvertised)
		return
	}
	s.AdvertiseFor = map[signalling.Endpoint]netip.AddrPort{}
	v.Entries(func(key string, value yamldoc.Value) {
		listener, err := parseEndpoint(key)
		_, twice := s.AdvertiseFor[listener]
		switch {
		case err != nil:
			value.Errorf("%v", err)
		case !slices.Contains(s.Listen, listener):
			value.Errorf("%s is not in sip.listen", listener)
		case twice:
			value.Errorf("%s is listed twice", listener)
		case !value.Given():
			value.Errorf("the address is missing")
		default:
			s.AdvertiseFor[listener], _ = yamldoc.Parse(value, parseAdvertised)
		}
	})
}

func (l *loader) route(v yamldoc.Value) {
	var r signalling.Route
	var match, identity, via, tlsName yamldoc.Value
	yamldoc.Fields{
		"match":          yamldoc.As(&r.Match, parseGlob).At(&match),
		"identity":       yamldoc.As(&r.Identity, l.names.ID).At(&identity),
		"group_identity": yamldoc.As(&r.GroupIdentity, l.names.ID),
		"via":            yamldoc.As(&r.Via, ParseDestination).At(&via),
		"tls_name":       yamldoc.As(&r.TLSName, parseHost).At(&tlsName),
	}.Read(v)
	need(v, "match", match)
	need(v, "identity", identity)
	need(v, "via", via)
	if tlsName.Given() && r.Via.Addr.IsValid() && r.Via.Transport != signalling.TLS {
		tlsName.Errorf("via is not tls://")
	}
	r.GroupIdentity = cmp.Or(r.GroupIdentity, r.Identity)
	l.SIP.Routes = append(l.SIP.Routes, r)
}

func (l *loader) tls(t *TLS) yamldoc.Reader {
	return func(v yamldoc.Value) {
		yamldoc.Fields{"cert": l.path(&t.Cert), "key": l.path(&t.Key), "ca": l.path(&t.CA)}.Read(v)
		if (t.Cert == "") != (t.Key == "") {
			v.Errorf("cert and key go together")
		}
	}
}

func (l *loader) media(v yamldoc.Value) {
	m := &l.Media
	var public netip.Addr // what the first listener advertises
	if len(l.SIP.Listen) > 0 {
		first := l.SIP.Listen[0]
		m.Address = first.Addr.Addr()
		public = cmp.Or(l.SIP.AdvertiseFor[first], l.SIP.Advertise).Addr()
	}
	ports := portRange{m.MinPort, m.MaxPort}
	var address, advertise, codecs yamldoc.Value
	yamldoc.Fields{
		"address":       yamldoc.As(&m.Address, parseAddr).At(&address),
		"advertise":     yamldoc.As(&m.Advertise, parseUnicast).At(&advertise),
		"ports":         yamldoc.As(&ports, parsePorts),
		"codecs":        yamldoc.List(&m.Codecs, parseCodec).At(&codecs),
		"dscp":          yamldoc.Int(&m.DSCP, 0, 63),
		"socket_buffer": yamldoc.Int(&m.SocketBuffer, 0, 1<<30),
	}.Read(v)
	m.MinPort, m.MaxPort = ports.least, ports.most
	codecs.RefuseEmptyList()
	if !address.Given() && !advertise.Given() && public.Is4() == m.Address.Is4() {
		m.Advertise = public
	}
	if m.Address.IsUnspecified() && !m.Advertise.IsValid() && !advertise.Given() {
		cmp.Or(address, v, l.root).Errorf("clients cannot send speech to %s; set media.address or media.advertise", m.Address)
	}
}

func (l *loader) auth(v yamldoc.Value) {
	a := &l.Auth
	var keySet keySet
	var mode, issuer, audience, jwks yamldoc.Value
	yamldoc.Fields{
		"mode":                    yamldoc.Keep(&mode),
		"issuer":                  yamldoc.As(&a.Issuer, parseName).At(&issuer),
		"audience":                yamldoc.As(&a.Audience, parseName).At(&audience),
		"jwks":                    yamldoc.As(&keySet, l.parseKeySet).At(&jwks),
		"allow_open_off_loopback": yamldoc.Bool(&a.AllowOpenOffLoopback),
		"max_devices":             yamldoc.Int(&a.MaxDevices, 0, 65535),
		"keys":                    l.path(&a.Keys),
	}.Read(v)
	a.JWKSFile, a.JWKSURL = keySet.file, keySet.url
	if mode.Given() {
		a.Mode, _ = yamldoc.Parse(mode, parseAuthMode)
	}
	switch {
	case !v.Given():
		l.root.Errorf("auth is missing; give auth.issuer, auth.audience and auth.jwks, or for a lab auth.mode: open")
	case a.Mode == AuthToken:
		need(v, "issuer", issuer)
		need(v, "audience", audience)
		need(v, "jwks", jwks)
	case a.Mode == AuthOpen && !a.AllowOpenOffLoopback:
		for _, e := range l.SIP.Listen {
			if !e.Addr.Addr().IsLoopback() {
				mode.Errorf("open lets anyone who reaches %s be any user; "+
					"listen on loopback, use token, or set auth.allow_open_off_loopback", e)
			}
		}
	}
}

func (l *loader) location(v yamldoc.Value) {
	yamldoc.Fields{
		"authorised": yamldoc.List(&l.Location.Authorised, l.names.ID),
		"max_age":    yamldoc.Duration(&l.Location.MaxAge, time.Second),
		"wait":       yamldoc.Duration(&l.Location.Wait, 100*time.Millisecond),
	}.Read(v)
}

func (l *loader) admin(v yamldoc.Value) {
	a := &l.Admin
	var listen yamldoc.Value
	yamldoc.Fields{
		"listen":     yamldoc.As(&a.Listen, parseListen).At(&listen),
		"token_file": l.path(&a.TokenFile),
	}.Read(v)
	if a.Listen.IsValid() && !a.Listen.Addr().IsLoopback() && a.TokenFile == "" {
		listen.Errorf("%s is off loopback, so admin.token_file is required", a.Listen)
	}
}

func (l *loader) policy(v yamldoc.Value) {
	p := &l.Policy
	yamldoc.Fields{
		"release_when_initiator_leaves": yamldoc.Bool(&p.ReleaseWhenInitiatorLeaves),
		"require_settings":              yamldoc.Bool(&p.RequireSettings),
		"evict_lower_priority":          yamldoc.Bool(&p.EvictLowerPriority),
		"preempt_priority":              yamldoc.Int(&p.PreemptPriority, 0, 255),
		"dual_floor":                    yamldoc.Bool(&p.DualFloor),
		"schema_release_reason":         yamldoc.Bool(&p.SchemaReleaseReason),
		"refuse_mutual_aid":             yamldoc.Bool(&p.RefuseMutualAid),
	}.Read(v)
}

func (l *loader) limits(v yamldoc.Value) {
	yamldoc.Fields{
		"sessions":           yamldoc.Int(&l.Limits.Engine.Sessions, 0, maxLimit),
		"bindings":           yamldoc.Int(&l.Limits.Engine.Bindings, 0, maxLimit),
		"connections":        yamldoc.Int(&l.Limits.SIP.Connections, 0, maxLimit),
		"requests_in_flight": yamldoc.Int(&l.Limits.SIP.RequestsInFlight, 0, maxLimit),
		"rate_per_source":    yamldoc.Int(&l.Limits.SIP.RatePerSource, 0, maxLimit),
	}.Read(v)
}

func (l *loader) cluster(v yamldoc.Value) {
	c := &Cluster{Lease: 5 * time.Second}
	var node, etcd yamldoc.Value
	yamldoc.Fields{
		"node":          yamldoc.As(&c.Node, parseNode).At(&node),
		"listen":        yamldoc.As(&c.Listen, parseAdvertised),
		"etcd":          yamldoc.List(&c.Etcd, parseEtcd).At(&etcd),
		"lease":         yamldoc.Duration(&c.Lease, time.Second),
		"tls":           l.tls(&c.TLS),
		"username":      yamldoc.As(&c.Username, parseName),
		"password_file": l.path(&c.PasswordFile),
	}.Read(v)
	need(v, "node", node)
	need(v, "etcd", etcd)
	etcd.RefuseEmptyList()
	if (c.Username == "") != (c.PasswordFile == "") {
		v.Errorf("username and password_file go together")
	}
	l.Cluster = c
}
