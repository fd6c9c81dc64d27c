package demo

import (
	"bytes"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestScenes(t *testing.T) {
	t.Parallel()
	findings := map[string]string{
		"group":     "ok  alice heard bob",
		"emergency": "ok  dispatch heard bob",
		"ambient":   "ok  dispatch heard alice",
		"location":  "ok  dispatch learnt that bob is at 51.503",
	}
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var out strings.Builder
			_, err := Run(t.Context(), name, &out)
			if err != nil || findings[name] == "" || !strings.Contains(out.String(), findings[name]) {
				t.Errorf("got %v, and want %q in:\n%s", err, findings[name], &out)
			}
		})
	}
}

// A faultyNetwork sends whatever its function makes of the relay's speech packets.
type faultyNetwork func(packet []byte) [][]byte

type faultySocket struct {
	udp.Socket
	fault faultyNetwork
}

func (n faultyNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	socket, err := udp.System{}.Listen(addr, receive)
	return faultySocket{socket, n}, err
}

func (s faultySocket) Send(packet []byte, to ...netip.AddrPort) int {
	if isPCMA := packet[1]&0x7f == 8; !isPCMA {
		return s.Socket.Send(packet, to...)
	}
	for _, p := range s.fault(bytes.Clone(packet)) {
		s.Socket.Send(p, to...)
	}
	return len(to)
}

func TestFailsUnlessTheTalkerIsHeard(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault faultyNetwork
		want  string
	}{
		"lost":     {func([]byte) [][]byte { return nil }, "bob did not get frame 1 of alice's speech"},
		"changed":  {func(p []byte) [][]byte { p[len(p)-1] ^= 1; return [][]byte{p} }, "not true that bob heard alice"},
		"repeated": {func(p []byte) [][]byte { return [][]byte{p, p} }, "not true that bob heard alice"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			packets, err := scenes["group"].run(t.Context(), io.Discard, c.fault, 3*time.Second)
			if err == nil || !strings.Contains(err.Error(), c.want) || len(packets) == 0 {
				t.Errorf("got %d packets and %v, want %q", len(packets), err, c.want)
			}
		})
	}
}

func TestFailsOnSpeechThatNobodyExpected(t *testing.T) {
	t.Parallel()
	sc := scenes["group"]
	sc.play = func(s *stage) {
		alice, bob, carol := s.parties["alice"], s.parties["bob"], s.parties["carol"]
		alice.Connect(client.CallOptions{Group: fire}, bob, carol)
		s.note("carol hears too")
		s.press(alice, bob, carol)
		s.talk(alice, bob)
	}
	if _, err := sc.run(t.Context(), io.Discard, udp.System{}, 10*time.Second); err == nil || !strings.Contains(err.Error(), "nobody heard anything else") {
		t.Errorf("got %v", err)
	}
}
