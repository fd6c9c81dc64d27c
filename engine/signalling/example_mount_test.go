package signalling_test

import (
	"fmt"
	"net"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
)

// A host that has a sipgo server keeps its socket and its handlers, and passes on the rest.
func ExampleServer_HandleRequest() {
	ua := must(sipgo.NewUA(signalling.UserAgentOptions()...))
	defer ua.Close()
	host := must(sipgo.NewServer(ua))
	socket := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer socket.Close()
	endpoint := signalling.Endpoint{Transport: signalling.UDP, Addr: socket.LocalAddr().(*net.UDPAddr).AddrPort()}

	e := must(engine.New(engine.Config{Directory: directoryOf(`groups: {fire: {members: [alice, bob]}}`)}))
	defer e.Close()
	mcptt := must(signalling.New(e, signalling.Config{
		Domain: "example.org", UserAgent: ua, Listen: []signalling.Endpoint{endpoint}, Auth: signalling.Auth{Open: true},
	}))
	defer mcptt.Close()

	host.OnOptions(func(req *sip.Request, tx sip.ServerTransaction) {
		_ = tx.Respond(sip.NewResponseFromRequest(req, sip.StatusOK, "The Host's Own", nil))
	})
	host.OnNoRoute(mcptt.HandleRequest)
	go func() { _ = host.ServeUDP(socket) }() // until the socket is closed

	fmt.Println(aliceCallsFire(endpoint))
	fmt.Println(askOptions(endpoint))
	// Output:
	// bob heard alice
	// SIP/2.0 200 The Host's Own
}
