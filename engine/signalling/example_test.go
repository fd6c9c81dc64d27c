package signalling_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/signalling"
)

// A whole server: one group, an engine with its own media relay, and SIP on a free UDP port.
func Example() {
	talk := calls.GroupRights{Initiate: true, Join: true}
	directory, err := documents.New(documents.Set{Groups: []*calls.GroupDocument{{
		ID: "sip:fire@example.org", MinimumToStart: 1,
		Members: []calls.Member{{ID: "sip:alice@example.org", Rights: talk}, {ID: "sip:bob@example.org", Rights: talk}},
	}}})
	if err != nil {
		log.Panic(err)
	}
	e, err := engine.New(engine.Config{Directory: directory})
	if err != nil {
		log.Panic(err)
	}
	defer e.Close()
	server, err := signalling.New(e, signalling.Config{
		Domain: "example.org",
		Listen: []signalling.Endpoint{{Transport: signalling.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}},
		Auth:   signalling.Auth{Open: true}, // for a lab; a real server sets Verifier
	})
	if err != nil {
		log.Panic(err)
	}
	defer server.Close()

	fmt.Println(aliceCallsFire(server.Endpoints()[0]))
	// Output: bob heard alice
}
