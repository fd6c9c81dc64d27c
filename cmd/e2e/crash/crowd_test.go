//go:build interop

package crash

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/token"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	crews, crewSize = 100, 20
	// filesNeeded allows each client a listener, a connection and two media ports.
	filesNeeded = crews*crewSize*4 + 500
	// grace is how long the server keeps the leg of a device that it cannot reach.
	grace = 30 * time.Second
)

// A crowd is a server, and the crews that each have a call on it.
type crowd struct {
	t      *testing.T
	server *testbed.Server
	trust  *tls.Config
	issuer *token.Issuer // nil for open authorisation
	crews  [][]*member

	mu      sync.Mutex
	sent    map[string]int // the clients' requests by method, since the last takeCounts
	answers map[int]int    // to their REGISTERs, by status; 503 is a connection that failed
}

// A member is a radio on TLS that reconnects by itself.
type member struct {
	*radio.Radio
	registered atomic.Pointer[time.Time] // set by each REGISTER that is accepted
	heard      atomic.Pointer[[]byte]    // set by each frame of speech
}

func crewName(crew int) string      { return fmt.Sprint("crew", crew) }
func memberName(crew, n int) string { return fmt.Sprintf("crew%d-%d", crew, n) }

func newCrowd(t *testing.T, withTokens bool) *crowd {
	var files syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files))
	if files.Cur < filesNeeded {
		t.Fatalf("this test needs %d open files, and may have %d: raise ulimit -Hn", filesNeeded, files.Cur)
	}
	var groups []string
	for crew := range crews {
		var names []string
		for n := range crewSize {
			names = append(names, memberName(crew, n))
		}
		groups = append(groups, fmt.Sprintf("%s: {members: [%s], hang_timer: 1h}", crewName(crew), strings.Join(names, ", ")))
	}
	c := &crowd{t: t, server: newServer(t, "groups: {%s}", strings.Join(groups, ", ")), trust: &tls.Config{RootCAs: x509.NewCertPool()}}
	c.takeCounts()
	c.server.ListenTLS(c.trust.RootCAs)
	if withTokens {
		var err error
		c.issuer, err = token.NewIssuer("urn:test", "mcptt", rand.Reader)
		must(t, err)
		c.server.WriteFile("jwks.json", c.issuer.JWKS())
		c.server.Configure(`auth: {mode: token, issuer: "urn:test", audience: mcptt, jwks: jwks.json}`)
	}
	c.server.Start()
	return c
}

func (c *crowd) newMember(name string, host netip.Addr) *member {
	m := &member{}
	config := client.Config{User: id(name), Reconnect: true, OnEvent: func(e client.Event) { c.observe(m, e) }}
	if c.issuer != nil {
		text, err := c.issuer.Issue(token.Claims{MCPTTID: config.User, Expiry: time.Now().Add(time.Hour)})
		must(c.t, err)
		config.Token = body.NewToken(text)
	}
	dialer := client.Dialer{Protocol: transport.TLS, Server: c.server.TLS, Local: netip.AddrPortFrom(host, 0), TLS: c.trust, Tap: c.tap}
	m.Radio = radio.Dial(c.t, dialer, config)
	return m
}

func (c *crowd) observe(m *member, e client.Event) {
	switch e := e.(type) {
	case client.Speech:
		m.heard.Store(&e.Payload)
	case client.Response:
		if e.Purpose != client.ForRegistration {
			return
		}
		if e.Granted > 0 {
			m.registered.Store(&e.Time)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.answers[e.Status]++
	}
}

func (c *crowd) tap(d transport.Direction, _ transport.Flow, raw []byte) {
	first, _, _ := bytes.Cut(raw, []byte(" "))
	if d == transport.Sent && string(first) != "SIP/2.0" {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.sent[string(first)]++
	}
}

func (c *crowd) takeCounts() (sent map[string]int, answers map[int]int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	sent, answers = c.sent, c.answers
	c.sent, c.answers = map[string]int{}, map[int]int{}
	return sent, answers
}

// insist repeats a request for as long as the limits on load refuse it.
func (m *member) insist(t *testing.T, purpose client.Purpose, send func()) {
	t.Helper()
	testbed.Eventually(t, func() error {
		send()
		return differ(m.Name+"'s "+string(purpose), m.Final(purpose).Status, 200)
	})
}

// gather signs the crews in, and starts their calls.
func (c *crowd) gather(host func() netip.Addr) {
	for crew := range crews {
		group := crewName(crew)
		var members []*member
		for n := range crewSize {
			m := c.newMember(memberName(crew, n), host())
			m.insist(c.t, client.ForRegistration, func() { m.Register() })
			m.insist(c.t, client.ForAffiliation, func() { m.Affiliate(ids(group)) })
			members = append(members, m)
		}
		members[0].insist(c.t, client.ForCall, func() { members[0].Start(client.CallOptions{Group: id(group)}) })
		for _, m := range members {
			m.Joined()
		}
		c.crews = append(c.crews, members)
	}
}

// awaitRegistered returns when the last member registered, once all have done so since a time.
func (c *crowd) awaitRegistered(since time.Time) (last time.Time) {
	c.t.Helper()
	testbed.Within(c.t, 2*grace, func() error {
		away := 0
		for _, m := range slices.Concat(c.crews...) {
			if at := *m.registered.Load(); at.Before(since) {
				away++
			} else if at.After(last) {
				last = at
			}
		}
		return differ("clients that have not registered again", away, 0)
	})
	return last
}

// hearAll has two members of each crew talk in turn, so that every member hears its own call.
func (c *crowd) hearAll() {
	c.t.Helper()
	for talker := range 2 {
		words := rand.Text()
		testbed.Eventually(c.t, func() error {
			deaf := 0
			for crew, members := range c.crews {
				deaf += talk(members[talker], members, fmt.Appendf(nil, "%-160s", words+crewName(crew)))
			}
			return differ("members who have not heard their call", deaf, 0)
		})
	}
}

// talk returns how many of the others have not heard a frame yet. If there are any, the talker says it again.
func talk(talker *member, members []*member, frame []byte) (deaf int) {
	for _, m := range members {
		if heard := m.heard.Load(); m != talker && (heard == nil || !bytes.Equal(*heard, frame)) {
			deaf++
		}
	}
	if call := talker.Current; deaf > 0 && call.FloorState() == client.NoPermission {
		call.Press(0)
		call.Talk(client.Burst{Frames: [][]byte{frame, frame}, Release: true})
	}
	return deaf
}

func (c *crowd) callIDs() (all []string) {
	for _, call := range c.server.Calls() {
		all = append(all, call.ID)
	}
	slices.Sort(all)
	return all
}

func (c *crowd) megabytes() int {
	return int(c.server.Metrics()["process_resident_memory_bytes"] / 1e6)
}

func TestInteropCrowdOnTLSComesBack(t *testing.T) {
	t.Run("open, each at its own address", func(t *testing.T) { crowdComesBack(t, false, testbed.Address) })
	// Until it has registered again, a client shares the rate limit of its address, as behind a carrier's NAT.
	t.Run("tokens, all at one address", func(t *testing.T) { crowdComesBack(t, true, sync.OnceValue(testbed.Address)) })
}

func crowdComesBack(t *testing.T, withTokens bool, host func() netip.Addr) {
	c := newCrowd(t, withTokens)
	c.gather(host)
	c.hearAll()
	settle(c.crews[0][0].Radio)
	calls, memory := c.callIDs(), c.megabytes()
	must(t, differ("calls", len(calls), crews))
	sent, _ := c.takeCounts()
	if sent["PUBLISH"] < crews*crewSize || sent["INVITE"] < crews {
		t.Fatalf("the count of requests has missed some: %v", sent)
	}

	c.server.Kill()
	killed := time.Now()
	c.server.Start()
	ready := time.Now()
	after := func(at time.Time) time.Duration { return at.Sub(killed).Round(10 * time.Millisecond) }
	t.Logf("after the kill, the server was ready in %v", after(ready))
	t.Logf("all %d clients had registered in %v", crews*crewSize, after(c.awaitRegistered(killed)))
	c.hearAll()
	t.Logf("all %d calls had been heard by every member in %v", crews, after(time.Now()))
	t.Logf("the server had %d MB before, and %d MB then", memory, c.megabytes())

	// Speech also reaches a leg that still waits for its device, so only the end of the grace shows that none does.
	time.Sleep(time.Until(ready.Add(grace + 2*time.Second)))
	for _, m := range slices.Concat(c.crews...) {
		if !slices.Equal(m.Calls(), []*client.Call{m.Current}) {
			t.Fatalf("%s is not in the dialog that it began with", m.Name)
		}
	}
	c.hearAll()
	must(t, differ("calls", c.callIDs(), calls))
	must(t, differ("legs", c.server.Metrics()["mcptt_legs_active"], crews*crewSize))
	sent, answers := c.takeCounts()
	t.Logf("%d REGISTERs were sent: %d accepted and %d refused for load; %d attempts found no connection",
		sent["REGISTER"], answers[200], answers[500], answers[503])
	must(t, differ("the methods that clients sent", slices.Sorted(maps.Keys(sent)), []string{"REGISTER"}))
}
