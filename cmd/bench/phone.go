//go:build linux

package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/isfocus/mcptt/cmd/internal/load"
	"github.com/isfocus/mcptt/internal/base/udp"
)

const t1 = 500 * time.Millisecond // RFC 3261 17.1.1.1

// A phone is a client that costs much less than the server: its messages are filled-in text, and
// one socket takes its SIP, speech and floor control. It answers every INVITE and BYE with 200.
// Once it has heard speech it hears nothing else. Kamailio and our server get the same messages.
type phone struct {
	crowd  *crowd
	user   string
	socket udp.Socket
}

// message is the text of a SIP message from one of the two servers, which write full header names.
type message string

func (m message) lines(name string) (found string) {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if len(line) > len(name) && line[len(name)] == ':' && line[:len(name)] == name {
			found += line + "\r\n"
		}
	}
	return found
}

func (m message) between(open, end string) string {
	_, rest, _ := strings.Cut(string(m), open)
	text, _, _ := strings.Cut(rest, end)
	return text
}

func (m message) header(name string) string { return m.between("\r\n"+name+": ", "\r\n") }
func (m message) is(start string) bool      { return strings.HasPrefix(string(m), start) }

const (
	service = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	inviteHeaders = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\nAccept-Contact: *;" + service + ";require;explicit\r\n" +
		"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\nContent-Type: multipart/mixed;boundary=part\r\n"
	inviteBody = "--part\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<?xml version="1.0" encoding="UTF-8"?><mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:team%d@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>` + "\r\n--part--\r\n"
)

func (p *phone) sdp(floor string) string {
	addr := p.socket.Addr()
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"+
		"a=rtcp-mux\r\nm=application %[2]d udp MCPTT\r\n%s", addr.Addr(), addr.Port(), floor)
}

func (p *phone) contact() string {
	return fmt.Sprintf("Contact: <sip:%s@%s>;+g.3gpp.mcptt;%s\r\n", p.user, p.socket.Addr(), service)
}

// request starts a request. The ACK of a refusal shares the INVITE's transaction.
func (p *phone) request(method, uri, to, callID, transaction string, sequence int) string {
	return fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;rport;branch=z9hG4bK%s%s\r\nMax-Forwards: 70\r\n"+
		"From: <sip:%s@example.org>;tag=a\r\nTo: %s\r\nCall-ID: %[4]s\r\nCSeq: %[8]d %[1]s\r\n",
		method, uri, p.socket.Addr(), callID, transaction, p.user, to, sequence)
}

func (p *phone) send(head, body string) {
	p.socket.Send(fmt.Appendf(nil, "%sContent-Length: %d\r\n\r\n%s", head, len(body), body), p.crowd.server.addr)
}

// transact sends a request on the timers of RFC 3261 17.1, and returns the final response.
// Any but a 2xx is an error.
func (p *phone) transact(head, body string) (message, error) {
	key, responses := message(head).header("Call-ID")+message(head).header("CSeq"), make(chan message, 4)
	p.crowd.transactions.Store(key, responses)
	defer p.crowd.transactions.Delete(key)
	p.send(head, body)
	for wait, proceeding := t1, false; wait <= 32*t1; {
		select {
		case res := <-responses:
			if !res.is("SIP/2.0 1") {
				return res, res.failure()
			}
			proceeding = true
		case <-time.After(wait):
			wait *= 2
			if !proceeding {
				p.send(head, body)
			}
		case <-p.crowd.ctx.Done():
			return "", p.crowd.ctx.Err()
		}
	}
	return "", errors.New("timeout")
}

func (p *phone) register() error {
	aor := "<sip:" + p.user + "@example.org>"
	if _, err := p.transact(p.request("REGISTER", "sip:example.org", aor, p.user, "", 1)+p.contact()+"Expires: 86400\r\n", ""); err != nil {
		return fmt.Errorf("registering %s: %w", p.user, err)
	}
	return nil
}

func (m message) failure() error {
	if m.is("SIP/2.0 2") {
		return nil
	}
	return fmt.Errorf("%s", strings.TrimSpace(m.between("SIP/2.0 ", "\r\n")+" "+m.header("Warning")))
}

// inDialog starts a request in the dialog that a 200 has made.
func (p *phone) inDialog(method string, sequence int, ok message) string {
	target := message(ok.header("Contact")).between("<", ">")
	return p.request(method, target, ok.header("To"), ok.header("Call-ID"), method, sequence) +
		strings.ReplaceAll(ok.lines("Record-Route"), "Record-Route:", "Route:")
}

func (p *phone) receive(packet []byte, _ netip.AddrPort, at time.Time) {
	if len(packet) == load.PacketSize && packet[1] == payloadType {
		p.crowd.speech.hear(packet, at)
		return
	}
	if len(packet) == 0 || packet[0] >= 0x80 { // floor control or RTCP
		return
	}
	switch m := message(packet); {
	case m.is("SIP/2.0 "):
		p.response(m)
	case m.is("INVITE "):
		p.crowd.invited(m)
		p.answer(m, t1)
	case m.is("ACK "):
		p.crowd.confirmed(m)
	case m.is("BYE "):
		p.accept(m, "", "", "")
		p.crowd.released(m)
	default:
		p.accept(m, "", "", "")
	}
}

// answer sends the 200 to an INVITE, and again until its ACK comes (RFC 3261 13.3.1.4).
func (p *phone) answer(invite message, wait time.Duration) {
	p.accept(invite, ";tag=b", invite.lines("Record-Route")+p.contact()+"Content-Type: application/sdp\r\n", p.sdp(""))
	time.AfterFunc(wait, func() {
		if wait <= 8*t1 && p.crowd.awaitsAck(invite) {
			p.answer(invite, 2*wait)
		}
	})
}

func (p *phone) accept(req message, tag, headers, body string) {
	to := req.header("To")
	if !strings.Contains(to, ";tag=") {
		to += tag
	}
	head := "SIP/2.0 200 OK\r\n" + req.lines("Via") + "From: " + req.header("From") + "\r\nTo: " + to +
		"\r\nCall-ID: " + req.header("Call-ID") + "\r\nCSeq: " + req.header("CSeq") + "\r\n" + headers
	p.send(head, body)
}

func (p *phone) response(res message) {
	id, sequence := res.header("Call-ID"), res.header("CSeq")
	switch {
	case sequence != "1 INVITE" || res.is("SIP/2.0 1"):
	case res.is("SIP/2.0 2"):
		p.send(p.inDialog("ACK", 1, res), "")
	default:
		to := res.header("To") // which has the INVITE's Request-URI
		p.send(p.request("ACK", message(to).between("<", ">"), to, id, "", 1), "")
	}
	if responses, ok := p.crowd.transactions.Load(id + sequence); ok {
		select {
		case responses.(chan message) <- res:
		default:
		}
	}
}
