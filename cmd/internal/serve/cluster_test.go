package serve

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/engine/signalling"
)

func TestClusterConfig(t *testing.T) {
	password := filepath.Join(t.TempDir(), "password")
	read := func(sip, secret string) (netip.AddrPort, string, error) {
		if err := os.WriteFile(password, []byte(secret), 0o600); err != nil {
			t.Fatal(err)
		}
		c, err := clusterConfig(&config.Config{
			SIP:     config.SIP{Listen: []signalling.Endpoint{{Addr: netip.MustParseAddrPort(sip)}}},
			Cluster: &config.Cluster{PasswordFile: password},
		})
		return c.Listen, c.Password, err
	}
	if listen, secret, err := read("127.0.0.2:5060", "\ufefftwo words\r\n"); err != nil || listen.String() != "127.0.0.2:0" || secret != "two words" {
		t.Errorf("got %v, %q, %v", listen, secret, err)
	}
	if _, _, err := read("0.0.0.0:5060", "x"); err == nil || !strings.Contains(err.Error(), "set cluster.listen") {
		t.Errorf("with a wildcard SIP host: %v", err)
	}
	if _, _, err := read("127.0.0.2:5060", "\n"); err == nil || !strings.Contains(err.Error(), "is empty") {
		t.Errorf("with no password: %v", err)
	}
}
