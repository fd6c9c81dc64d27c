package scenario

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

// started returns the world of some declarations, and a function that plays lines in it.
func started(t *testing.T, declarations string, o Options) (*Run, func(string)) {
	t.Helper()
	all, err := Parse("test", []byte(declarations+"\nwait 0s"))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Start(all[0], o)
	if err != nil {
		t.Fatal(err)
	}
	return r, func(lines string) {
		t.Helper()
		if err := r.PlayText("test", []byte(lines)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheWorldKnowsWhoIsReachable(t *testing.T) {
	r, play := started(t, "server {store: 0s}\ngroup fire {members: [bob]}\nclient bob tcp", Options{})
	bob := r.World.Actor("bob")
	if got := fmt.Sprint(bob.Registered(), bob.Told.Published); got != "true [sip:fire@example.org]" {
		t.Errorf("bob was told %s", got)
	}
	for _, c := range []struct {
		line      string
		reachable bool
	}{
		{"bob loses connection silently", false}, {"bob reconnects", true},
		{"bob is cut off", false}, {"bob is reconnected", true},
		{"bob changes address unregistered", false}, {"bob registers", true},
		{"server is cut off", false}, {"server is reconnected", true},
		{"server restarts", false}, {"bob registers", true},
		{"bob deregisters", false}, {"bob registers", true},
		{"bob reboots", false},
	} {
		play("wait 100ms\n" + c.line)
		if reachable, since := bob.Reachable(); reachable != c.reachable || !since.Equal(r.World.Clock.Now()) {
			t.Errorf("after %q, reachable is %v since %v", c.line, reachable, since)
		}
	}
	if bob.Registered() {
		t.Error("a rebooted client remembers its registration")
	}
}

func TestTheWorldKnowsWhoseAPacketIs(t *testing.T) {
	var packets []virtual.Packet
	hooks := world.Hooks{Sent: func(p virtual.Packet) { packets = append(packets, p) }}
	r, play := started(t, "group fire {members: [alice, bob]}\nproxy edge untrusted\nclient bob behind edge\nclient alice tcp behind-nat", Options{Hooks: hooks})
	play("alice calls fire\nbob speaks 100ms\nalice speaks 100ms\nbob hangs up\nalice changes address")
	w := r.World
	var requests []string
	for _, p := range packets {
		method, _, _ := strings.Cut(string(p.Data), " ")
		switch a := w.Sender(p); {
		case w.NameOf(p.From) == "server":
			if w.Recipient(p) == nil {
				t.Errorf("nobody is to get %+v", p)
			}
		case a == nil:
			t.Errorf("nobody has sent %+v", p)
		case w.NameOf(p.From) == "edge":
			if w.NameOf(p.To) == "server" && method != "SIP/2.0" {
				requests = append(requests, a.Name+" "+method)
			}
		case !slices.Contains(a.Addresses(), p.From):
			t.Errorf("%s does not own %v", a.Name, p.From)
		}
	}
	if got := strings.Join(requests, ", "); got != "bob REGISTER, bob PUBLISH, bob BYE" {
		t.Errorf("the proxy has passed on: %s", got)
	}
}

func TestBadNetworksAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"client bob behind edge":                                   `there is no proxy "edge"`,
		"proxy edge\nproxy edge":                                   "already a party named edge",
		"proxy bob\nclient bob":                                    "already a party named bob",
		"proxy edge on nowhere":                                    `there is no server "nowhere"`,
		"proxy edge\nclient bob behind edge behind-core":           "both a core and a proxy",
		"server far\nproxy edge\nclient bob behind edge on far":    "sends to server, and not to far",
		"client bob known-by name":                                 "is not a device's key",
		"client bob\nbob loses connection":                         "has no connection",
		"client bob\nbob reconnects":                               "does not register by TCP",
		"client bob\nbob exits\nbob changes address":               "has vanished",
		"client bob behind-core unregistered\nbob changes address": "trusted for its address",
	} {
		all, err := Parse("test", []byte(text+"\nwait 1s"))
		if err == nil {
			_, err = Play(all[0], Options{})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAProbeCountsOnlyWhereItIsNamed(t *testing.T) {
	r, play := started(t, "client bob", Options{})
	server, bob := r.World.Servers[0], r.World.Actor("bob")
	port, err := server.Host().Listen(0, virtual.SIP, func(netip.AddrPort, []byte) {})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	play("drop next SIP to bob")
	probe := "OPTIONS sip:bob@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bKprobe\r\nFrom: <sip:mcptt@example.org>;tag=1\r\n" +
		"To: <sip:bob@example.org>\r\nCall-ID: probe\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
	if err := port.Send(bob.Addr, []byte(probe)); err != nil {
		t.Fatal(err)
	}
	// The client refuses it, since it is not from the server's SIP port.
	play("wait 1s\nexpect bob,server nothing\nexpect server no 4xx\nexpect bob OPTIONS\nexpect server 403 OPTIONS")
}
