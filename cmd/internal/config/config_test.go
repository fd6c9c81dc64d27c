package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
)

const open = "domain: x.org\nauth: {mode: open}\n"

func noFolder(string) (documents.Set, error) { return documents.Set{}, nil }

func endpoint(t signalling.Transport, addr string) signalling.Endpoint {
	return signalling.Endpoint{Transport: t, Addr: netip.MustParseAddrPort(addr)}
}

func identities(domain calls.ID) signalling.Identities {
	return signalling.Identities{
		Participating: "sip:mcptt@" + domain, Group: "sip:mcptt-group@" + domain, Private: "sip:mcptt-private@" + domain,
		Ambient: "sip:mcptt-ambient@" + domain, MCData: "sip:mcdata@" + domain,
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDefaults(t *testing.T) {
	c, err := parse("f", []byte("domain: X.org\nauth: {issuer: i, audience: a, jwks: 'https://127.0.0.2/keys'}"), noFolder)
	must(t, err)
	want := defaults()
	want.File, want.Domain, want.Identities, want.Media.Address = "f", "x.org", identities("x.org"), loopback
	want.Auth = Auth{Mode: AuthToken, Issuer: "i", Audience: "a", JWKSURL: "https://127.0.0.2/keys"}
	equal(t, c, want)

	c, err = parse("f", []byte("domain: x.org\nauth: {mode: open, allow_open_off_loopback: true}\n"+
		"sip: {listen: udp://0.0.0.0, advertise: 127.0.0.2}"), noFolder)
	must(t, err)
	equal(t, []netip.Addr{c.Media.Address, c.Media.Advertise}, []netip.Addr{netip.IPv4Unspecified(), netip.MustParseAddr("127.0.0.2")})
}

func TestEachListenerHasItsAdvertisedAddress(t *testing.T) {
	at := netip.MustParseAddrPort
	c, err := parse("f", []byte(open+`sip:
  listen: [udp://127.0.0.1, "udp://[::1]", tcp://127.0.0.1]
  advertise:
    udp://127.0.0.1:5060: 127.0.0.2:15060
    udp://[::1]: "::1"
`), noFolder)
	must(t, err)
	equal(t, c.SIP.AdvertiseFor, map[signalling.Endpoint]netip.AddrPort{
		endpoint("udp", "127.0.0.1:5060"): at("127.0.0.2:15060"), endpoint("udp", "[::1]:5060"): at("[::1]:0"),
	})
	equal(t, c.Media.Advertise, netip.MustParseAddr("127.0.0.2"))

	c, err = parse("f", []byte(open+`sip: {listen: ["udp://[::1]", udp://127.0.0.1], advertise: 127.0.0.2}`), noFolder)
	must(t, err)
	equal(t, []netip.Addr{c.Media.Address, c.Media.Advertise}, []netip.Addr{netip.IPv6Loopback(), {}})
}

const everything = `
identities: {participating: p, group: g, private: v, ambient: a, mcdata: "sip:d@y.org"}
domain: x.org
sip:
  listen: [udp://localhost, "tcp://[::1]:0", TLS://127.0.0.1]
  advertise: 127.0.0.2:5070
  trusted_peers: [127.0.0.9, 127.1.0.0/16]
  routes:
    - {match: "*@Y.org", identity: p@y.org, via: "udp://127.0.0.9:5062"}
    - {match: "+44*", identity: p@z.org, group_identity: g@z.org, via: "tls://127.0.0.8", tls_name: z.org}
  tls: {cert: c, key: k, ca: ../ca}
  session_expires: 2m
  ring_timeout: 20s
media: {address: "::1", advertise: 127.0.0.3, ports: 4000 - 4999, codecs: [pcma, EVS], dscp: 40, socket_buffer: 65536}
auth: {mode: token, issuer: i, audience: a, jwks: j, allow_open_off_loopback: true, max_devices: 2, keys: keys}
location: {authorised: [dispatch], max_age: 5m, wait: 3s}
admin: {listen: ":8080", token_file: t}
policy: {release_when_initiator_leaves: true, require_settings: true, evict_lower_priority: true,
  preempt_priority: 200, dual_floor: true, schema_release_reason: true, refuse_mutual_aid: true}
limits: {sessions: 1, bindings: 2, connections: 3, requests_in_flight: 4, rate_per_source: 5}
state: s
cluster: {node: a, listen: "127.0.0.1:7000", etcd: ["https://127.0.0.1:2379"], lease: 3s, tls: {ca: e}, username: u, password_file: p}
`

func TestEveryKey(t *testing.T) {
	in := func(name string) string { return filepath.Join("etc", name) }
	c, err := parse(in("f"), []byte(everything), noFolder)
	must(t, err)
	equal(t, c, &Config{
		File: in("f"), Domain: "x.org",
		Identities: signalling.Identities{
			Participating: "sip:p@x.org", Group: "sip:g@x.org", Private: "sip:v@x.org", Ambient: "sip:a@x.org", MCData: "sip:d@y.org",
		},
		SIP: SIP{
			Listen:       []signalling.Endpoint{endpoint("udp", "127.0.0.1:5060"), endpoint("tcp", "[::1]:0"), endpoint("tls", "127.0.0.1:5061")},
			Advertise:    netip.MustParseAddrPort("127.0.0.2:5070"),
			TrustedPeers: []netip.Prefix{netip.MustParsePrefix("127.0.0.9/32"), netip.MustParsePrefix("127.1.0.0/16")},
			Routes: []signalling.Route{
				{Match: "*@y.org", Identity: "sip:p@y.org", GroupIdentity: "sip:p@y.org", Via: endpoint("udp", "127.0.0.9:5062")},
				{Match: "+44*", Identity: "sip:p@z.org", GroupIdentity: "sip:g@z.org", Via: endpoint("tls", "127.0.0.8:5061"), TLSName: "z.org"},
			},
			TLS: TLS{in("c"), in("k"), "ca"}, SessionExpires: 2 * time.Minute, RingTimeout: 20 * time.Second,
		},
		Media:    Media{netip.IPv6Loopback(), netip.MustParseAddr("127.0.0.3"), 4000, 4999, []string{"PCMA", "EVS"}, 40, 65536},
		Auth:     Auth{AuthToken, "i", "a", in("j"), "", true, 2, in("keys")},
		Location: signalling.Location{Authorised: []calls.ID{"sip:dispatch@x.org"}, MaxAge: 5 * time.Minute, Wait: 3 * time.Second},
		Admin:    Admin{netip.MustParseAddrPort("0.0.0.0:8080"), in("t")},
		Policy: engine.Policy{
			Policy:          calls.Policy{ReleaseWhenInitiatorLeaves: true, EvictLowerPriority: true, RefuseMutualAid: true, SchemaReleaseReason: true},
			RequireSettings: true, PreemptPriority: 200, DualFloor: true,
		},
		Limits:  Limits{engine.Limits{Sessions: 1, Bindings: 2}, signalling.Limits{Connections: 3, RequestsInFlight: 4, RatePerSource: 5}},
		State:   in("s"),
		Cluster: &Cluster{"a", netip.MustParseAddrPort("127.0.0.1:7000"), []string{"https://127.0.0.1:2379"}, 3 * time.Second, TLS{CA: in("e")}, "u", in("p")},
	})
}

// Each text has exactly one fault. Nothing here opens a socket.
func TestFaults(t *testing.T) {
	const token = "domain: x.org\nauth: {issuer: i, audience: a, jwks: "
	const route = open + "sip:\n  routes:\n  - {identity: p, "
	for text, want := range map[string]string{
		"auth: {mode: open}":                        "f:1: domain is missing",
		"auth: {mode: open}\ndomain: sip:x":         `f:2: domain: "sip:x" is not a domain name`,
		"domain: x.org":                             "f:1: auth is missing",
		"domain: x.org\nauth: {mode: none}":         `f:2: auth.mode: "none" is not token or open`,
		"domain: x.org\nauth: {issuer: i, jwks: j}": "f:2: auth: audience is missing",
		token + "'http://idms.example.org'}":        "f:2: auth.jwks: keys that come over http",
		token + "'https://u:secret@127.0.0.1'}":     "f:2: auth.jwks: the URL must not hold",

		open + "sip: {listen: 'udp://[::]', advertise: '::1'}":         "f:2: auth.mode: open lets anyone who reaches udp://[::]:5060",
		open + "sip: {advertise: {'udp://127.0.0.3': 127.0.0.2}}":      "f:3: sip.advertise.udp://127.0.0.3: udp://127.0.0.3:5060 is not in sip.listen",
		open + "sip: {advertise: {udp: 127.0.0.2}}":                    `f:3: sip.advertise.udp: "udp" does not start with udp://`,
		open + "sip: {advertise: {'udp://localhost': }}":               "f:3: sip.advertise.udp://localhost: the address is missing",
		open + "sip: {advertise: {'udp://localhost': 0.0.0.0}}":        "f:3: sip.advertise.udp://localhost: nothing can be sent to",
		open + "sip: {listen: []}":                                     "f:3: sip.listen: the list is empty",
		open + "sip: {listen: 127.0.0.1:5060}":                         `f:3: sip.listen: "127.0.0.1:5060" does not start with udp://`,
		open + "sip: {listen: 'udp://127.0.0.1:65536'}":                `f:3: sip.listen: "65536" is not a port`,
		open + "sip: {listen: 'tls://127.0.0.1'}":                      "f:3: sip.listen: tls://127.0.0.1:5061 needs sip.tls.cert",
		open + "sip: {tls: {cert: c}}":                                 "f:3: sip.tls: cert and key go together",
		open + "sip: {trusted_peers: 127.0.0.9/8}":                     "f:3: sip.trusted_peers: 127.0.0.9/8 is ambiguous",
		open + "sip: {session_expires: 1m}":                            "f:3: sip.session_expires: 1m is less than 1m30s",
		open + "sip:\n  trusted-peers: []":                             "f:4: sip.trusted-peers: unknown key; did you mean trusted_peers?",
		route + "match: a}":                                            "f:5: sip.routes: via is missing",
		route + "match: a, via: 'udp://example.org'}":                  `f:5: sip.routes.via: "example.org" is not the IP address`,
		route + "match: 'sip:*', via: 'udp://127.0.0.9'}":              `f:5: sip.routes.match: "sip:*" has a scheme`,
		route + "match: '[', via: 'udp://127.0.0.9'}":                  `f:5: sip.routes.match: "[" is not a pattern`,
		route + "match: a, via: 'udp://127.0.0.9', tls_name: y.org}":   "f:5: sip.routes.tls_name: via is not tls://",
		open + "identities: {group: mcptt}":                            "f:3: identities: sip:mcptt@x.org cannot be both",
		open + "media: {address: 0.0.0.0}":                             "f:3: media.address: clients cannot send speech to 0.0.0.0",
		open + "media: {ports: 3000-2000}":                             `f:3: media.ports: "3000-2000" is not a range`,
		open + "media: 46":                                             `f:3: media: expected keys with values, found "46"`,
		open + "admin: {listen: ':8080'}":                              "f:3: admin.listen: 0.0.0.0:8080 is off loopback",
		open + "admin: {listen: 8080}":                                 `f:3: admin.listen: "8080" is not an address with a port`,
		open + "limits: {sessions: -1}":                                `f:3: limits.sessions: "-1" is not a whole number`,
		open + "state: ''":                                             "f:3: state: it is empty",
		open + "cluster: {node: a}":                                    "f:3: cluster: etcd is missing",
		open + "cluster: {node: a, etcd: 'http://[::1]', username: u}": "f:3: cluster: username and password_file go together",
	} {
		_, err := parse("f", []byte(text), noFolder)
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gave\n%v\nwant\n%s", text, err, want)
		}
	}
}

func TestLabAndReload(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("../../../testdata/lab")))
	c, err := Load(filepath.Join(dir, "mcptt.yaml"))
	must(t, err)
	directory, err := c.Directory()
	must(t, err)
	equal(t, directory.Warnings(), nil)
	groups := func() []calls.ID {
		ids, err := directory.Groups(t.Context())
		must(t, err)
		return ids
	}
	before := groups()
	equal(t, before, []calls.ID{"sip:fire@example.org", "sip:incident@example.org", "sip:rescue@example.org", "sip:station@example.org"})

	const head = "domain: example.org\nauth: {mode: open}\ndocuments: documents\n"
	must(t, os.WriteFile(c.File, []byte(head+"groups: {fire: {}}\nusers: {alice: {}}\nservice: {}"), 0o600))
	err = c.Reload(directory)
	if err == nil {
		t.Fatal("documents that are given twice were accepted")
	}
	equal(t, strings.ReplaceAll(err.Error(), c.File, "f"), "f:4: groups.fire: sip:fire@example.org is also in the documents folder\n"+
		"f:5: users.alice: sip:alice@example.org is also in the documents folder\n"+
		"f:6: service: the service configuration is also in the documents folder")

	broken := filepath.Join(dir, "documents", "users", "broken.xml")
	must(t, os.WriteFile(broken, nil, 0o600))
	must(t, os.WriteFile(c.File, []byte(head+"groups: {new: {}}"), 0o600))
	if err := c.Reload(directory); err == nil || !strings.HasPrefix(err.Error(), broken+":1: ") {
		t.Errorf("got %v", err)
	}
	equal(t, groups(), before)

	must(t, os.Remove(broken))
	must(t, c.Reload(directory))
	equal(t, groups(), []calls.ID{"sip:fire@example.org", "sip:new@example.org"})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	f.Add([]byte(open + "admin: {listen: '[::1]:80'}\ngroups: {g: {members: [a]}}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := parse("f", text, noFolder)
		if err != nil {
			return
		}
		if _, err := c.Directory(); err != nil {
			t.Error(err)
		}
		for _, e := range c.SIP.Listen {
			if c.Auth.Mode != AuthToken && !c.Auth.AllowOpenOffLoopback && !e.Addr.Addr().IsLoopback() {
				t.Errorf("%s is open", e)
			}
		}
		if a := c.Admin; a.Listen.IsValid() && !a.Listen.Addr().IsLoopback() && a.TokenFile == "" {
			t.Errorf("%s is open", a.Listen)
		}
	})
}
