//go:build interop

package config

import (
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/reference"
)

func TestInteropLab(t *testing.T) {
	file := reference.Path(t, "lab/mcptt.yaml")
	c, err := Load(file)
	must(t, err)
	equal(t, c.Identities, identities("example.org"))
	equal(t, c.SIP.Routes, []signalling.Route{{
		Match: "*@partner.example.org", Identity: "sip:mcptt@partner.example.org", GroupIdentity: "sip:mcptt@partner.example.org",
		Via: endpoint("udp", "127.0.0.9:5062"),
	}})
	equal(t, c.SIP.TrustedPeers, []netip.Prefix{netip.MustParsePrefix("127.0.0.9/32")})
	equal(t, c.Media.Codecs, []string{"AMR-WB", "PCMA", "PCMU"})
	equal(t, c.Auth, Auth{Mode: AuthOpen})
	equal(t, []int{len(c.Documents.Groups), len(c.Documents.Profiles)}, []int{5, 5})

	enabled := strings.NewReplacer(
		"mode: open", "", "# mode:", "mode:", "# issuer:", "issuer:", "# audience:", "audience:", "# jwks:", "jwks:",
		"# token_file:", "token_file:", "# state:", "state:", "# cluster:", "cluster:", "#   node:", "  node:", "#   etcd:", "  etcd:",
	).Replace(string(reference.Read(t, "lab/mcptt.yaml")))
	c, err = parse(file, []byte(enabled), documents.ReadDir)
	must(t, err)
	in := func(name string) string { return filepath.Join(filepath.Dir(file), name) }
	equal(t, c.Auth, Auth{Mode: AuthToken, Issuer: "https://idms.example.org", Audience: "mcptt", JWKSFile: in("jwks.json")})
	equal(t, []string{c.Admin.TokenFile, c.State}, []string{in("admin.token"), in("state")})
	equal(t, c.Cluster, &Cluster{Node: "a", Etcd: []string{"http://127.0.0.1:2379"}, Lease: 5 * time.Second})
}
