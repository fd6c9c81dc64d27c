//go:build interop

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// edgeProxyConfig makes Kamailio an edge proxy (RFC 3327) that keeps no locations. It takes its own address, the
// server's host and port, and the transport to the server. A request of the server's is passed on only if it has
// our Path or Record-Route as its Route. The proxy has no users, so it asserts whatever is in From.
const edgeProxyConfig = `#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
listen=udp:%[1]s
listen=tcp:%[1]s
tcp_source_ipv4=%[2]s

loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "rr.so"
loadmodule "path.so"
loadmodule "textops.so"

request_route {
	$var(routed) = 0;
	if (loose_route() || $route_uri != $null) $var(routed) = 1;
	if ($si == "%[3]s") {
		if ($var(routed) == 0) {
			sl_send_reply("403", "No Route");
			exit;
		}
	} else {
		route(FROM_DEVICE);
	}
	if (is_method("INVITE|SUBSCRIBE") && $tt == $null) record_route();
	if ($nh(d) =~ "^127[.0-9]+$") t_relay();
}

route[FROM_DEVICE] {
	if ($tt != $null) return;
	$du = "sip:%[3]s:%[4]d;transport=%[5]s";
	remove_hf("P-Asserted-Identity");
	insert_hf("P-Asserted-Identity: <$fu>\r\n", "Call-ID");
	if (is_method("REGISTER")) add_path();
}
`

// startEdgeProxy starts Kamailio in front of a server.
func startEdgeProxy(t *testing.T, at, server netip.AddrPort, protocol transport.Protocol) {
	dir := t.TempDir()
	file := filepath.Join(dir, "kamailio.cfg")
	config := fmt.Appendf(nil, edgeProxyConfig, at, at.Addr(), server.Addr(), server.Port(), protocol)
	if err := os.WriteFile(file, config, 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(reference.Tool(t, "kamailio"), "-f", file, "-DD", "-E", "-Y", dir, "-w", dir)
	cmd.Env = append(os.Environ(), "RES_OPTIONS=attempts:0") // so that its resolver asks nobody
	p := testbed.Run(t, cmd)
	t.Cleanup(func() {
		p.Signal(syscall.SIGTERM) // SIGKILL would leave its workers running
		_ = p.Wait(testbed.Patience)
		if t.Failed() {
			t.Logf("the log of Kamailio:\n%s", testbed.Tail(p.Output()))
		}
	})
	testbed.Eventually(t, func() error {
		conn, err := net.Dial("tcp", at.String())
		if err == nil {
			conn.Close()
		}
		return err
	})
}

// behindProxy starts a server and its edge proxy, and returns two radios on UDP that have sent nothing yet.
func behindProxy(t *testing.T, protocol transport.Protocol, trusted bool) (s *testbed.Server, alice, bob *radio.Radio) {
	s = testbed.New(t)
	proxy := netip.AddrPortFrom(testbed.Address(), 15060)
	s.Configure(`{groups: {fire: {members: [alice, bob]}}, users: {alice: {rights: [emergency, cancel-emergency]}}}`)
	if trusted {
		s.Configure(`sip: {trusted_peers: [%s]}`, proxy.Addr())
	}
	s.Start()
	startEdgeProxy(t, proxy, s.SIP, protocol)
	dial := func(name string) *radio.Radio {
		return radio.Dial(t, client.Dialer{Server: proxy, Local: netip.AddrPortFrom(testbed.Address(), 0)}, client.Config{User: calls.ID(uri(name))})
	}
	return s, dial("alice"), dial("bob")
}

func TestInteropKamailioAsEdgeProxy(t *testing.T) {
	t.Parallel()
	if !reference.Isolated(t) {
		return
	}
	fire := calls.ID(uri("fire"))
	for _, protocol := range []transport.Protocol{transport.UDP, transport.TCP} {
		t.Run("trusted, "+string(protocol), func(t *testing.T) {
			s, alice, bob := behindProxy(t, protocol, true)
			alice.SignIn(fire)
			bob.SignIn(fire)
			call := func(caller, callee *radio.Radio, p client.Priority) {
				caller.Connect(client.CallOptions{Group: fire, Priority: p}, callee)
				invitation := radio.Await[client.Invited](callee, nil)
				equal(t, "the caller", invitation.Info.CallingUser, caller.User())
				equal(t, "an emergency", invitation.Info.Emergency == body.True, p.Emergency == body.True)
				equal(t, "the initiator", s.Calls()[0].Initiator, string(caller.User()))
				radio.AwaitFloorControl(caller, callee)
				caller.Say(callee)
				callee.Say(caller)
				caller.Leave()
				callee.Ended()
			}
			call(bob, alice, client.Priority{})
			call(alice, bob, client.Priority{Emergency: body.True})
		})
		t.Run("not trusted, "+string(protocol), func(t *testing.T) {
			s, alice, bob := behindProxy(t, protocol, false)
			alice.SignIn(fire)
			bob.Register()
			contains(t, "the refusal", bob.Gets(client.ForRegistration, 403).Header("Warning"), "sip.trusted_peers")
			bob.Refused(client.CallOptions{Group: fire}, 404) // and is not taken for alice
			equal(t, "calls", len(s.Calls()), 0)
			alice.AffiliateTo(fire)
		})
	}
}
