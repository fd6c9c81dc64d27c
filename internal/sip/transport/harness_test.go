package transport

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"
)

// patience is how long a test waits for what must happen.
const patience = 15 * time.Second

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

func TestMain(m *testing.M) {
	sip.SetTimers(40*time.Millisecond, 160*time.Millisecond, 200*time.Millisecond)
	// The parallel tests wait for timers, so the number of cores need not limit them. A -parallel flag still does.
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened: " + what)
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

type arrival struct {
	from Flow
	req  *sip.Request
	tx   ServerTx
}

func (a arrival) respond(code int) bool { return a.tx.Respond(tagged(Response(a.req, code, ""), "us")) }

// A node is a Stack whose handler queues what it gets, refuses a CANCEL, and panics at an INFO.
type node struct {
	*Stack
	arrivals chan arrival
	closed   chan Flow
}

func (n *node) Closed(f Flow) { n.closed <- f }
func (n *node) Request(from Flow, req *sip.Request, tx ServerTx) {
	if req.Method == sip.INFO {
		panic("no INFO here")
	}
	if req.IsCancel() {
		Reject(tx, Response(req, sip.StatusCallTransactionDoesNotExists, ""))
		return
	}
	n.arrivals <- arrival{from, req, tx}
}
func (n *node) addr() netip.AddrPort { return n.Listeners()[0].Addr }

// ask sends a request, and returns its responses.
func (n *node) ask(to Flow, text string) (ClientTx, chan *sip.Response) {
	req := must(Parse([]byte(text))).(*sip.Request)
	req.RemoveHeader("Via")
	responses := make(chan *sip.Response, 100)
	return n.Stack.Request(to, req, func(res *sip.Response) { responses <- res }), responses
}

func serve(t testing.TB, s *Stack) *node {
	n := &node{s, make(chan arrival, 1000), make(chan Flow, 1000)}
	s.Serve(n)
	t.Cleanup(func() {
		equal(t, "Close's error", s.Close(), nil)
		stats := s.Stats()
		equal(t, "what Close left", stats.Connections+stats.Requests+stats.Outgoing+stats.Finished, 0)
	})
	return n
}

func listen(t testing.TB, p Protocol, config Config) *node {
	config.Listeners = []Listener{{Protocol: p, Addr: anyPort}}
	return serve(t, must(Listen(config)))
}

// request writes one whose Via names an address where nobody listens.
func request(method, id, body string) string {
	return fmt.Sprintf("%s sip:fire@mcptt.invalid SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.9:9;branch=z9hG4bK%s\r\n"+
		"From: <sip:alice@mcptt.invalid> ; tag=a\r\nTo: <sip:fire@mcptt.invalid>\r\nCall-ID: %[2]s\r\n"+
		"CSeq: 1 %[1]s\r\nContent-Length: %[3]d\r\n\r\n%s", method, id, len(body), body)
}

func answer(req *sip.Request, code int, tag string) string {
	return string(Marshal(tagged(Response(req, code, ""), tag)))
}

// A peer is a bare socket that talks to one address.
type peer struct {
	net.Conn
	t testing.TB
	r *bufio.Reader
}

func dial(t testing.TB, p Protocol, to netip.AddrPort) *peer {
	return dialFrom(t, p, netip.AddrPort{}, to)
}

// dialFrom leaves the choice to the system if from is zero.
func dialFrom(t testing.TB, p Protocol, from, to netip.AddrPort) *peer {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(from)}
	if p == UDP {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(from)
	}
	return peerOn(t, must(dialer.Dial(string(p), to.String())))
}

func peerOn(t testing.TB, c net.Conn) *peer {
	t.Cleanup(func() { c.Close() })
	return &peer{c, t, bufio.NewReaderSize(c, 2*MaxMessage)}
}

func (p *peer) flow() Flow { return Flow{Protocol: UDP, Remote: addrOf(p.LocalAddr())} }

func (p *peer) say(text string) {
	p.t.Helper()
	_, err := io.WriteString(p, text)
	equal(p.t, "the write's error", err, nil)
}

func (p *peer) read(wait time.Duration) (sip.Message, error) {
	if err := p.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return nil, err
	}
	head, err := readHead(p.r)
	if err != nil {
		return nil, err
	}
	msg, _ := parseHead(bytes.TrimSuffix(head, blankLine)) // the answer to a bad request may be bad too
	body := make([]byte, *msg.ContentLength())
	_, err = io.ReadFull(p.r, body)
	msg.SetBody(body)
	return msg, err
}

// hear skips to the message that starts as given.
func (p *peer) hear(start string) sip.Message {
	p.t.Helper()
	for {
		msg, err := p.read(patience)
		if err != nil {
			p.t.Fatalf("waiting for %q: %v", start, err)
		}
		if strings.HasPrefix(strings.TrimPrefix(msg.String(), "SIP/2.0 "), start) {
			return msg
		}
	}
}

func (p *peer) hearRequest(method string) *sip.Request {
	p.t.Helper()
	return p.hear(method).(*sip.Request)
}

// hearNo fails if such a message comes within several retransmission intervals.
func (p *peer) hearNo(start string) {
	p.t.Helper()
	for end := time.Now().Add(2 * sip.T2); ; {
		msg, err := p.read(time.Until(end))
		if err != nil {
			return
		}
		if strings.HasPrefix(strings.TrimPrefix(msg.String(), "SIP/2.0 "), start) {
			p.t.Fatalf("unwanted message:\n%s", msg)
		}
	}
}

func (p *peer) hearClose() {
	p.t.Helper()
	equal(p.t, "the deadline's error", p.SetReadDeadline(time.Now().Add(patience)), nil)
	if _, err := io.Copy(io.Discard, p.r); err != nil && strings.Contains(err.Error(), "timeout") {
		p.t.Fatal("the connection stayed open")
	}
}

// certificates returns a server's configuration for the name, and a client's that trusts it.
func certificates(name string) (server, client *tls.Config) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}, &tls.Config{RootCAs: roots}
}
