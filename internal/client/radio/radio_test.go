package radio

import (
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/isfocus/mcptt/internal/client"
)

// goleak shows that Run has closed its radios.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The steps that succeed are tested with a server, in engine/signalling.
func TestAStepFailsOnAWrongOutcome(t *testing.T) {
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	register := func(r *Radio) { r.SignIn() }
	for want, c := range map[string]struct {
		event client.Event
		step  func(*Radio)
	}{
		"bob did not get an answer to the registration within 1ms":   {client.Response{Purpose: client.ForCall, Status: 200}, register},
		"bob did not get a BYE within 1ms":                           {client.Ended{Stamp: client.Stamp{Call: new(client.Call)}}, func(r *Radio) { r.Ended() }},
		"bob's registration got 403, not 200 ":                       {client.Response{Purpose: client.ForRegistration, Status: 403}, register},
		`bob's call got a 500 with Retry-After ""`:                   {client.Response{Purpose: client.ForCall, Status: 500}, func(r *Radio) { r.Gets(client.ForCall, 500) }},
		"it is not true that bob heard bob: 2 frames, byte for byte": {client.Speech{Payload: []byte{2}}, func(r *Radio) { r.Hears(r, [][]byte{{1}, {2}}) }},
	} {
		err := Run(t.Context(), func(script T) {
			bob := Dial(script, client.Dialer{Server: silent.LocalAddr().(*net.UDPAddr).AddrPort()}, client.Config{User: "sip:bob@example.org"})
			bob.Patience = time.Millisecond
			bob.Inbox.Put(c.event)
			c.step(bob)
			t.Errorf("the steps went on after %q", want)
		})
		if err == nil || err.Error() != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
