//go:build interop

package interop

import (
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/security/token"
)

// subscriber is the public identity in the captured third-party REGISTER.
const subscriber = "sip:6505550769@example.com"

// thirdPartyRegister returns the captured request. With a token, the client's own REGISTER inside
// it has the body of MCOP's.
func thirdPartyRegister(t *testing.T, accessToken string) message {
	m := message(reference.Read(t, "traffic/ims/third-party-REGISTER.sip"))
	if accessToken == "" {
		return m
	}
	mcop := captured(t, "group-01-REGISTER.sip").with("placeholder", accessToken)
	return m.carrying("message/sip", string(message(m.body()).carrying(mcop.header("Content-Type"), mcop.body())))
}

// overTCP sends a request from a phone's address, and returns the head of the first response.
func overTCP(t *testing.T, from *phone, req message) message {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: from.addr().Addr().AsSlice()}}
	conn, err := dialer.Dial("tcp", from.server.SIP.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
	_, err = io.WriteString(conn, string(req))
	var res string
	for buffer := make([]byte, 4096); err == nil && !strings.Contains(res, "\r\n\r\n"); {
		var n int
		n, err = conn.Read(buffer)
		res += string(buffer[:n])
	}
	if err != nil {
		t.Fatal(err)
	}
	return message(res)
}

func TestInteropThirdPartyRegister(t *testing.T) {
	t.Parallel()
	issuer, err := token.NewIssuer("https://idms.example.org", "mcptt", rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	issue := func(lifetime time.Duration) string {
		signed, err := issuer.Issue(token.Claims{MCPTTID: "sip:bob@example.org", Expiry: time.Now().Add(lifetime)})
		if err != nil {
			t.Fatal(err)
		}
		return signed
	}
	for _, c := range []struct {
		name, mode, token string
		untrusted         bool
		status            int
		warning           string
		user              string // whom the subscriber is then served as
	}{
		{name: "open", mode: "open", status: 200, user: subscriber},
		{name: "not from a trusted peer", mode: "open", untrusted: true, status: 403},
		{name: "no token", mode: "token", status: 200},
		{name: "token", mode: "token", token: issue(time.Hour), status: 200, user: uri("bob")},
		{name: "expired token", mode: "token", token: issue(-time.Hour), status: 403, warning: "101"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t)
			core := s.phone("6505550769@example.com")
			s.Configure(`groups: {g1: {chat: true, members: [bob, %q]}}`, subscriber)
			if !c.untrusted {
				s.Configure(`sip: {trusted_peers: [%s]}`, core.addr().Addr())
			}
			if c.mode == "token" {
				s.WriteFile("jwks.json", issuer.JWKS())
				s.Configure(`auth: {mode: token, issuer: "https://idms.example.org", audience: mcptt, jwks: jwks.json}`)
			}
			s.Start()

			res := overTCP(t, core, thirdPartyRegister(t, c.token))
			equal(t, "the response and its warning", fmt.Sprint(res.status(), res.warning()), fmt.Sprint(c.status, c.warning))

			invite := core.own("chat-03-INVITE.sip").set("P-Asserted-Identity", "<"+subscriber+">")
			if c.user == "" {
				equal(t, "the warning for a call", core.expect(404, invite).warning(), "141")
				return
			}
			equal(t, "Expires", res.header("Expires"), "300")
			core.dial(invite).established()
			s.wantCall(testbed.Call{Type: "chat", Group: uri("g1"), Initiator: c.user, Priority: "normal"})
			if c.token != "" && strings.Contains(s.Output(), c.token) {
				t.Error("the token is in the log")
			}
		})
	}
}
