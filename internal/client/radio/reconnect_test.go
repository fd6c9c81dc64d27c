package radio

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A registrar accepts every request, and tells of the flow that it came on.
type registrar chan transport.Flow

func (r registrar) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	r <- from
	tx.Respond(transport.Response(req, sip.StatusOK, ""))
}

func (registrar) Closed(transport.Flow) {}

func TestARadioComesBack(t *testing.T) {
	certified := httptest.NewTLSServer(nil) // for its certificate, which names the loopback addresses
	certified.Close()
	trust := &tls.Config{RootCAs: certified.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}

	for _, protocol := range []transport.Protocol{transport.TCP, transport.TLS} {
		t.Run(string(protocol), func(t *testing.T) {
			flows, addr := make(registrar, 16), netip.MustParseAddrPort("127.0.0.1:0")
			start := func() *transport.Stack {
				stack, err := transport.Listen(transport.Config{
					Listeners: []transport.Listener{{Protocol: protocol, Addr: addr}},
					ServerTLS: &tls.Config{Certificates: certified.TLS.Certificates},
				})
				if err != nil {
					t.Fatal(err)
				}
				stack.Serve(flows)
				addr = stack.Listeners()[0].Addr
				return stack
			}
			server := start()
			bob := Dial(t, client.Dialer{Protocol: protocol, Server: addr, TLS: trust}, client.Config{User: "sip:bob@example.org", Reconnect: true})
			bob.SignIn()
			bob.LoseConnection()
			bob.Reconnect()
			if first, second := <-flows, <-flows; first == second {
				t.Errorf("both REGISTERs came on %v", first)
			}

			server.Close()
			bob.Gets(client.ForRegistration, sip.StatusServiceUnavailable)
			bob.Message(nil)
			defer start().Close()
			bob.ComesBack()
			bob.OK(client.ForMessage)
		})
	}
}
