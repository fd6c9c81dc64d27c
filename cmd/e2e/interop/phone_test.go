//go:build interop

package interop

import (
	"crypto/rand"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
)

// mcopAddress is where MCOP's client was when it was captured.
var mcopAddress = netip.MustParseAddrPort("127.0.0.2:5071")

const plainOK message = "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n"

func captured(t *testing.T, name string) message {
	t.Helper()
	return message(reference.Read(t, "traffic/mcop/"+name))
}

// A phone is a bare socket that sends what MCOP's client sent, under a user's name. It accepts every
// request but an INVITE by itself.
type phone struct {
	*socket[message]
	server *server
	user   string
}

func (s *server) phone(user string) *phone {
	return s.phoneAt(user, netip.AddrPortFrom(testbed.Address(), mcopAddress.Port()))
}

func (s *server) phoneAt(user string, at netip.AddrPort) *phone {
	seen := map[message]bool{}
	return &phone{server: s, user: user, socket: listen(s.t, at, func(self *socket[message], m message, from netip.AddrPort) bool {
		if m.status() == 0 && m.method() != "INVITE" && m.method() != "ACK" {
			self.send(from, plainOK.answering(m))
		}
		if seen[m] {
			return false
		}
		seen[m] = true
		s.audit.add(m)
		return true
	})}
}

// member returns a phone that has registered, and affiliated to a group.
func (s *server) member(user, group string) *phone {
	s.t.Helper()
	p := s.phone(user)
	p.enter(group)
	return p
}

func (p *phone) enter(group string) {
	p.t.Helper()
	p.expect(200, p.own("group-01-REGISTER.sip"))
	p.expect(200, p.own("group-05-PUBLISH.sip").with(uri("g1"), group))
}

// own returns a captured message as this phone would send it, in a new transaction. MCOP's user at
// MCOP's address sends the captured bytes.
func (p *phone) own(name string) message {
	p.t.Helper()
	m := captured(p.t, name)
	if p.addr() == mcopAddress {
		return m
	}
	return fresh(m.with(uri("alice"), p.id(), "127.0.0.2", p.addr().Addr().String()))
}

func (p *phone) id() string {
	if strings.Contains(p.user, "@") {
		return "sip:" + p.user
	}
	return uri(p.user)
}

func fresh(m message) message {
	return m.set("Call-ID", rand.Text()).with("branch=z9hG4bK", "branch=z9hG4bK"+rand.Text())
}

// expect sends a request, and returns its final response, which must have this status.
func (p *phone) expect(status int, req message) message {
	p.t.Helper()
	p.send(p.server.SIP, req)
	done := make(chan struct{})
	defer close(done)
	go func() { // even loopback loses datagrams in a burst
		for again := time.Tick(time.Second); ; p.send(p.server.SIP, req) {
			select {
			case <-done:
				return
			case <-again:
			}
		}
	}()
	return p.final(status, req)
}

func (p *phone) final(status int, req message) message {
	p.t.Helper()
	id, seq := req.header("Call-ID"), req.header("CSeq")
	res := p.take("final response to "+req.startLine(), func(m message) bool {
		return m.status() >= 200 && m.header("Call-ID") == id && m.header("CSeq") == seq
	})
	if res.status() != status {
		p.t.Fatalf("%s got, for %s, not %d but:\n%s", p.user, req.startLine(), status, res)
	}
	if req.method() == "INVITE" && status >= 300 {
		p.send(p.server.SIP, p.inDialog("group-13-ACK.sip", req, res).set("Via", req.header("Via")))
	}
	return res
}

// request waits for a request of the server's.
func (p *phone) request(method string) message {
	p.t.Helper()
	return p.take(method, is(0, method))
}

// inDialog fits MCOP's ACK or BYE to the dialog of an INVITE of ours.
func (p *phone) inDialog(name string, invite, res message) message {
	m := p.own(name)
	seq, _, _ := strings.Cut(invite.header("CSeq"), " ")
	if m.method() == "BYE" {
		seq = "2147483647"
	}
	if target := find(`<([^>]+)>`, res.header("Contact")); target != "" {
		m = m.with("sip:s1@127.0.0.1:5060", target)
	}
	for _, name := range []string{"From", "To", "Call-ID"} {
		m = m.set(name, res.header(name))
	}
	return m.set("CSeq", seq+" "+m.method())
}

// dial sends an INVITE, and opens the ports that it offers.
func (p *phone) dial(invite message) *leg {
	p.t.Helper()
	l := p.newLeg(invite, invite)
	p.send(p.server.SIP, invite)
	return l
}

// answer accepts the next invitation with MCOP's 200.
func (p *phone) answer() *leg {
	p.t.Helper()
	invite := p.request("INVITE")
	ok := p.own("incoming-09-200-INVITE.sip").answering(invite)
	l := p.newLeg(invite, ok)
	l.connect(invite)
	p.send(p.server.SIP, ok)
	p.request("ACK")
	return l
}
