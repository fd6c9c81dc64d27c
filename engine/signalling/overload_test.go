package signalling_test

import (
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
)

// jammedClock stands still, and can keep queued work from beginning, as a busy processor does.
type jammedClock struct {
	stoppedClock
	jam sync.RWMutex
}

func (c *jammedClock) AfterFunc(d time.Duration, f func()) func() bool {
	return c.stoppedClock.AfterFunc(d, func() {
		c.jam.RLock()
		defer c.jam.RUnlock()
		f()
	})
}

// exchange sends a request with no body, and returns the response.
func exchange(conn net.Conn, method string, n int) string {
	must(conn.Write([]byte(rawRequest(method, "UDP", conn.LocalAddr(), n, "", ""))))
	buf := make([]byte, 4096)
	return string(buf[:must(conn.Read(buf))])
}

func TestAFloodOnAServerThatIsBehind(t *testing.T) {
	c := &jammedClock{stoppedClock: stoppedClock{at: time.Now()}}
	w := start(t, setup{engine: engine.Config{Clock: c}, sip: signalling.Config{Limits: signalling.Limits{RatePerSource: 10_000}}})
	dave, erin := w.member("dave", "police"), w.member("erin", "police")
	alice, bob := w.fireCall()
	stranger := socket(t, signalling.UDP, w.endpoint.Addr)

	c.jam.Lock()
	clearJam := sync.OnceFunc(c.jam.Unlock)
	defer clearJam()
	admitted := 0
	for admitted < 2000 && strings.HasPrefix(exchange(stranger, "OPTIONS", admitted), "SIP/2.0 200") {
		admitted++
	}
	if admitted < 900 || admitted == 2000 {
		t.Fatalf("%d requests were admitted before the first refusal", admitted)
	}
	if res := erin.Refused(groupCall("police"), 500); !strings.Contains(res.Header("Warning"), "overloaded") {
		t.Errorf("the cause is %q", res.Header("Warning"))
	}
	before := w.metric("mcptt.sip.held", "dialog")
	dave.Start(emergencyCall("police"))
	eventually(t, "dialogs, with the emergency's", func() int64 { return w.metric("mcptt.sip.held", "dialog") }, before+1)
	clearJam()
	dave.OK(client.ForCall)
	dave.Joined()
	erin.Joined()
	radio.AwaitFloorControl(dave, erin)
	dave.Say(erin)
	alice.Say(bob)
	w.endsClean()
}

func TestAnEmergencyIsNotShedAtTwiceTheRequestsInFlight(t *testing.T) {
	const limit = 4
	store := &gatedStore{results: make(chan error)}
	w := start(t, setup{engine: engine.Config{Store: store}, sip: signalling.Config{Limits: signalling.Limits{RequestsInFlight: limit}}})
	dave, erin := w.member("dave", "police"), w.member("erin", "police")
	carol := socket(t, signalling.UDP, w.endpoint.Addr)
	equal(t, "carol is bound", strings.HasPrefix(exchange(carol, "REGISTER", 0), "SIP/2.0 200"), true)

	store.gated.Store(true)
	defer close(store.results)
	for n := range 2 * limit { // renewals pass the limit, and wait for the store
		must(carol.Write([]byte(rawRequest("REGISTER", "UDP", carol.LocalAddr(), 1+n, "", ""))))
	}
	eventually(t, "requests in flight", func() int64 { return w.metric("mcptt.sip.held", "request_in") }, 2*limit)
	erin.Register()
	erin.Gets(client.ForRegistration, 500)
	onlyAnEmergencyGetsIn(t, dave, erin)
	equal(t, "requests shed", w.metric("mcptt.sip.messages", "shed") >= 2, true)
}
