//go:build interop

package header

import (
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func TestInteropCapturedRequests(t *testing.T) {
	read := func(name string) Message {
		m, err := transport.Parse(reference.Read(t, "traffic/mcop/"+name))
		if err != nil {
			t.Fatal(err)
		}
		return m.(Message)
	}
	invite := read("emergency-03-INVITE.sip")
	check(t, AcceptsFeature(invite, "+g.3gpp.mcptt"), "true")
	check(t, AcceptsValue(invite, "+g.3gpp.icsi-ref", "urn:urn-7:3gpp-service.ims.icsi.mcptt"), "true")
	check(t, ResourcePriority(invite), "[mcpttp.15]")
	contact, _ := FirstAddress(read("group-01-REGISTER.sip"), "Contact")
	check(t, contact.URI+" "+contact.Params.Get("expires"), "sip:alice@127.0.0.2:5071;transport=udp 1700")
	expires, _ := Seconds(read("group-07-SUBSCRIBE.sip"), "Expires", 0)
	check(t, expires == MaxSeconds, "true")
}
