package signalling_test

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
)

func TestBadBodiesAreRefusedAndNoCallNotices(t *testing.T) {
	replace := func(kind body.MediaType, text string) client.Tweak {
		return client.Tweak{Sealed: func(parts []body.Part) []body.Part {
			for i := range parts {
				if parts[i].Type == kind {
					parts[i].Data = []byte(text)
				}
			}
			return parts
		}}
	}
	const root = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">`
	w := start(t, setup{})
	alice, bob := w.fireCall()
	carol := w.member("carol", "fire")
	carol.Joined()
	carol.Leave()
	for _, c := range []struct {
		tweak  client.Tweak
		status int
		cause  string
	}{
		{replace(body.MCPTTInfo, root), 400, "line 1"},
		{replace(body.MCPTTInfo, root+strings.Repeat("<a>", 64)+strings.Repeat("</a>", 64)+"</mcpttinfo>"), 400, "64"},
		{replace(body.MCPTTInfo, `<!DOCTYPE mcpttinfo [<!ENTITY a "b">]>`+root+"</mcpttinfo>"), 400, "DTD"},
		{replace(body.SDP, "not SDP"), 400, "SDP"},
		{client.Tweak{Sealed: func([]body.Part) []body.Part { return []body.Part{{Type: "text/plain", Data: []byte("hello")}} }}, 415, "type"},
	} {
		if warning := carol.Refused(groupCall("fire"), c.status, c.tweak).Header("Warning"); !strings.Contains(warning, c.cause) {
			t.Errorf("the warning %q does not mention %q", warning, c.cause)
		}
		alice.Say(bob)
	}
	equal(t, "legs", len(w.calls()[0].Legs), 2)
	w.endsClean()
}

// rawRequest writes a request as a client at the address would.
func rawRequest(method, transport string, from net.Addr, n int, headers, content string) string {
	return fmt.Sprintf("%[1]s sip:mcptt@example.org SIP/2.0\r\nVia: SIP/2.0/%[2]s %[3]s;branch=z9hG4bK%[4]d\r\n"+
		"From: <sip:carol@example.org>;tag=%[4]d\r\nTo: <sip:carol@example.org>\r\nCall-ID: raw%[4]d\r\nCSeq: 1 %[1]s\r\n"+
		"Contact: <sip:carol@%[3]s>\r\nMax-Forwards: 70\r\n%[5]sContent-Length: %[6]d\r\n\r\n%[7]s",
		method, strings.ToUpper(transport), from, n, headers, len(content), content)
}

func socket(t *testing.T, transport signalling.Transport, to netip.AddrPort) net.Conn {
	conn := must(net.Dial(string(transport), to.String()))
	t.Cleanup(func() { conn.Close() })
	ok(t, conn.SetDeadline(time.Now().Add(deadline)))
	return conn
}

func TestBadMessagesAreRefusedAndNoCallNotices(t *testing.T) {
	w := start(t, setup{transport: signalling.TCP})
	alice, bob := w.fireCall()
	for status, request := range map[string]func(from net.Addr) string{
		"513": func(from net.Addr) string {
			return rawRequest("MESSAGE", "TCP", from, 1, "Content-Type: text/plain\r\n", strings.Repeat("x", 66_000))
		},
		"400": func(from net.Addr) string {
			return strings.Replace(rawRequest("REGISTER", "TCP", from, 2, "", ""), "1 REGISTER", "1 INVITE", 1)
		},
		"404": func(from net.Addr) string { return rawRequest("MESSAGE", "TCP", from, 3, "", "") },
	} {
		conn := socket(t, signalling.TCP, w.endpoint.Addr)
		must(conn.Write([]byte(request(conn.LocalAddr()))))
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, "SIP/2.0 "+status) {
			t.Errorf("got %q, %v; want %s", line, err, status)
		}
		alice.Say(bob)
	}
}

func TestGarbageIsCountedAndNoCallNotices(t *testing.T) {
	w := start(t, setup{})
	alice, bob := w.fireCall()
	ports := radio.Await[client.Invited](bob, nil).SDP.Addresses
	garbage := []string{"\x00\x01\x02", "INVITE", "SIP/2.0 two hundred\r\n\r\n", strings.Repeat("\xff", 1400)}
	for _, to := range []netip.AddrPort{w.endpoint.Addr, ports.Audio, ports.Floor} {
		conn := socket(t, signalling.UDP, to)
		for _, datagram := range garbage {
			must(conn.Write([]byte(datagram)))
		}
	}
	eventually(t, "malformed SIP", func() int64 { return w.metric("mcptt.sip.messages", "malformed") }, 4)
	eventually(t, "media dropped", func() int64 { return w.metric("mcptt.media.dropped", "") }, 8)
	bob.Say(alice)
}
