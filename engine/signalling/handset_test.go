package signalling_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A handset writes SIP by hand, so that a test can say what the soft client never would.
type handset struct {
	t    *testing.T
	w    *world
	conn net.Conn
	user string // in From and To
	// via, contact and callID are its own unless a test changes them. vias are those of hops before it.
	via, contact, callID string
	vias                 []string
	seq                  int
}

var (
	natHost   = netip.MustParseAddr("127.0.0.21")
	otherHost = netip.MustParseAddr("127.0.0.22")
	proxyHost = netip.MustParseAddr("127.0.0.23")

	branches atomic.Int64
)

// onUDPAndTCP starts a server on UDP and TCP.
func onUDPAndTCP(t *testing.T, auth signalling.Auth, trusted ...netip.Addr) *world {
	config := signalling.Config{Auth: auth}
	for _, host := range trusted {
		config.TrustedPeers = append(config.TrustedPeers, netip.PrefixFrom(host, 32))
	}
	return start(t, setup{sip: config, alsoTCP: true})
}

func (w *world) handset(user string, host netip.Addr) *handset {
	h := &handset{t: w.t, w: w, user: user, callID: fmt.Sprint("call", branches.Add(1))}
	h.conn = h.dial(signalling.UDP, host)
	h.via = h.conn.LocalAddr().String()
	h.contact = "<sip:" + user + "@" + h.via + ">"
	return h
}

func (h *handset) dial(protocol signalling.Transport, host netip.Addr) net.Conn {
	dialer, to := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0))}, h.w.endpoint
	if protocol == signalling.TCP {
		dialer.LocalAddr, to = net.TCPAddrFromAddrPort(netip.AddrPortFrom(host, 0)), h.w.server.Endpoints()[1]
	}
	conn := must(dialer.Dial(string(protocol), to.Addr.String()))
	h.t.Cleanup(func() { conn.Close() })
	ok(h.t, conn.SetDeadline(time.Now().Add(deadline)))
	return conn
}

// from returns a handset that says all the same things from a new socket.
func (h *handset) from(protocol signalling.Transport, host netip.Addr) *handset {
	other := *h
	other.conn = h.dial(protocol, host)
	return &other
}

// write returns a request. An empty contact is left out.
func (h *handset) write(method string, headers []string, parts ...body.Part) string {
	h.seq++
	lines := []string{method + " sip:mcptt@example.org SIP/2.0"}
	for _, via := range append([]string{h.via}, h.vias...) {
		lines = append(lines, fmt.Sprintf("Via: SIP/2.0/%s %s;rport;branch=z9hG4bK%d", strings.ToUpper(h.conn.LocalAddr().Network()), via, branches.Add(1)))
	}
	callID := h.callID
	if method != "REGISTER" {
		callID = fmt.Sprint("other", branches.Add(1))
	}
	me := "<" + string(id(h.user)) + ">"
	lines = append(lines, fmt.Sprint("From: ", me, ";tag=t", branches.Add(1)), "To: "+me, "Call-ID: "+callID, fmt.Sprint("CSeq: ", h.seq, " ", method))
	if h.contact != "" {
		lines = append(lines, "Contact: "+h.contact)
	}
	whole := body.Join(parts...)
	if whole.Type != "" {
		lines = append(lines, "Content-Type: "+string(whole.Type))
	}
	return strings.Join(append(lines, headers...), "\r\n") + fmt.Sprintf("\r\nContent-Length: %d\r\n\r\n%s", len(whole.Data), whole.Data)
}

// awaits returns the next response whose status is at least lowest.
func (h *handset) awaits(lowest int) *sip.Response {
	h.t.Helper()
	for data := make([]byte, 1<<16); ; {
		// The server writes each message at once, and on loopback a read returns no less.
		rest := data[:must(h.conn.Read(data))]
		for len(rest) > 0 {
			m := must(transport.Parse(rest))
			rest = rest[bytes.Index(rest, []byte("\r\n\r\n"))+4+len(m.Body()):]
			if res, isResponse := m.(*sip.Response); isResponse && res.StatusCode >= lowest {
				return res
			}
		}
	}
}

func (h *handset) sends(method string, status int, headers []string, parts ...body.Part) *sip.Response {
	h.t.Helper()
	must(h.conn.Write([]byte(h.write(method, headers, parts...))))
	res := h.awaits(200)
	equal(h.t, "the response to "+method, res.StatusCode, status)
	return res
}

func (h *handset) registers(status int, parts ...body.Part) *sip.Response {
	h.t.Helper()
	return h.sends("REGISTER", status, []string{"Expires: 600"}, parts...)
}

// signsIn registers with the token of the handset's user.
func (h *handset) signsIn() *handset {
	h.t.Helper()
	h.registers(200, badge(h.user+" 1h"))
	return h
}

// isTakenFor has the handset publish its settings, and checks whose they become. Nobody stands for a refusal.
func (h *handset) isTakenFor(user string, headers ...string) {
	h.t.Helper()
	must(h.conn.Write([]byte(h.write("PUBLISH", append(headers, "Event: poc-settings"), body.Settings{{ClientID: "x", AnswerMode: body.Manual}}.Part()))))
	tag, taken := header.Get(h.awaits(200), "SIP-ETag"), nobody
	for _, known := range h.w.Participating().Users() {
		for _, c := range h.w.Participating().Clients(known) {
			if tag != "" && c.Settings.ETag == tag {
				taken = string(known)
			}
		}
	}
	if user != nobody {
		user = string(id(user))
	}
	equal(h.t, "whom the request is taken for", taken, user)
}

const nobody = "nobody"

// listed returns the URIs that a 200 to a REGISTER says are bound.
func listed(res *sip.Response) (uris []string) {
	for _, a := range must(header.Addresses(res, "Contact")) {
		uris = append(uris, a.URI)
	}
	return uris
}
