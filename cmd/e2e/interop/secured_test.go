//go:build interop

package interop

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

// tap stands between a server and one soft client, and keeps the SIP that it passes on. It has the
// client's address, or the server would take it for a NAT and expect the speech from there.
func (s *server) tap() *socket[message] {
	var other netip.AddrPort
	return listen(s.t, netip.MustParseAddrPort("127.0.0.1:0"), func(self *socket[message], m message, from netip.AddrPort) bool {
		if from == s.SIP {
			s.audit.add(m)
			self.send(other, m)
		} else {
			other = from
			self.send(s.SIP, m)
		}
		return true
	})
}

func TestInteropSecuredLabShowsNoToken(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	mcptt := func(args ...string) *testbed.Process {
		cmd := exec.Command(testbed.Binary(t), args...)
		cmd.Dir = dir
		return testbed.Run(t, cmd)
	}
	succeeds := func(p *testbed.Process) {
		t.Helper()
		if err := p.Wait(2 * testbed.Patience); err != nil {
			t.Fatalf("%v\n%s", err, p.Output())
		}
	}
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	succeeds(mcptt("lab", "init", "."))
	ip := testbed.Address()
	s := audited(t, testbed.FromFile(t, filepath.Join(dir, "mcptt.yaml"), netip.AddrPortFrom(ip, 15060), netip.AddrPortFrom(ip, 18080)))
	s.WriteFile("mcptt.yaml", []byte(strings.NewReplacer(
		"127.0.0.1:5060", s.SIP.String(), "127.0.0.1:5061", ip.String()+":15061", "127.0.0.1:8080", s.Admin.String()).Replace(read("mcptt.yaml"))))
	s.Start()

	taps := map[string]*socket[message]{"alice": s.tap(), "bob": s.tap()}
	client := func(user string, args ...string) *testbed.Process {
		return mcptt(append([]string{"client", "--user", user + "@example.org", "--server", "udp://" + taps[user].addr().String(),
			"--token-file", user + ".token", "--keys", user + ".keys"}, args...)...)
	}
	bob := client("bob", "--group", "fire", "--record", "heard.wav")
	published := taps["bob"].peek("affiliation", func(m message) bool { return is(0, "PUBLISH")(m) && m.header("Event") == "presence" })
	taps["bob"].peek("200 for it", func(m message) bool {
		return m.status() == 200 && m.header("Call-ID") == published.header("Call-ID") && m.header("CSeq") == published.header("CSeq")
	})
	succeeds(client("alice", "--call", "fire", "--send", "hello.wav"))
	succeeds(bob)
	const wavHeader = 44
	if heard := read("heard.wav"); len(heard) <= wavHeader || strings.Trim(heard[wavHeader:], "\x00") == "" {
		t.Errorf("bob heard nothing:\n%s", bob.Output())
	}

	for user, tap := range taps {
		// The claims and the signature: the first part of a token is the same for all.
		for _, secret := range strings.Split(strings.TrimSpace(read(user+".token")), ".")[1:] {
			shows := func(m message) bool { return strings.Contains(string(m), secret) }
			equal(t, "messages with the token of "+user, tap.count(shows), 0)
			equal(t, "the token is in what was printed", shows(message(s.Output()+bob.Output())), false)
		}
		invite := tap.take("INVITE", is(0, "INVITE"))
		contains(t, "the INVITE", invite.body(), "EncryptedData")
		contains(t, "the INVITE", invite.body(), "Content-Type: application/vnd.3gpp.mcptt-signed+xml")
		equal(t, "the group in clear", find(`(sip:fire@)`, invite.body()), "")
		tap.take("an encrypted token", func(m message) bool { return strings.Contains(m.body(), `access-token type="Encrypted"`) })
	}
}
