//go:build interop

package crash

import (
	"net/netip"
	"path/filepath"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func id(name string) calls.ID { return calls.ID("sip:" + name + "@example.org") }

func ids(names ...string) (all []calls.ID) {
	for _, name := range names {
		all = append(all, id(name))
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newServer returns a server with a state folder, which is not yet started.
func newServer(t *testing.T, format string, args ...any) *testbed.Server {
	s := testbed.New(t)
	s.Configure("state: state")
	s.Configure(format, args...)
	return s
}

func stateFile(s *testbed.Server) string {
	return filepath.Join(filepath.Dir(s.Config), "state", "state.db")
}

func restart(s *testbed.Server) {
	s.Kill()
	s.Start()
}

// dial starts a radio on a loopback address of its own. It sends nothing yet.
func dial(t *testing.T, s *testbed.Server, name string, d client.Dialer, c client.Config) *radio.Radio {
	t.Helper()
	d.Server, d.Local = s.SIP, netip.AddrPortFrom(testbed.Address(), 0)
	c.User = id(name)
	return radio.Dial(t, d, c)
}

// signIn returns a UDP radio that is registered and affiliated.
func signIn(t *testing.T, s *testbed.Server, name string, groups ...string) *radio.Radio {
	t.Helper()
	return dial(t, s, name, client.Dialer{}, client.Config{}).SignIn(ids(groups...)...)
}
