//go:build interop

package crash

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/netip"
	"path/filepath"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/client"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// newServer returns a server with a state folder, which is not yet started.
func newServer(t *testing.T, format string, args ...any) *testbed.Server {
	s := testbed.New(t)
	s.Configure("state: state")
	s.Configure(format, args...)
	return s
}

func stateFile(s *testbed.Server) string {
	return filepath.Join(filepath.Dir(s.Config), "state", "state.db")
}

func restart(s *testbed.Server) {
	s.Kill()
	s.Start()
}

// A phone is a client on a loopback address of its own.
type phone struct {
	*client.Conn
	t     *testing.T
	inbox client.Inbox
}

// dial starts a phone, which sends nothing yet.
func dial(t *testing.T, s *testbed.Server, name string, d client.Dialer, c client.Config) *phone {
	t.Helper()
	p := &phone{t: t}
	d.Server, d.Local = s.SIP, netip.AddrPortFrom(testbed.Address(), 0)
	c.User, c.OnEvent = id(name), p.inbox.Put
	var err error
	p.Conn, err = client.Dial(d, c)
	must(t, err)
	t.Cleanup(func() { p.Close() })
	return p
}

// newPhone returns a UDP phone that is registered and affiliated.
func newPhone(t *testing.T, s *testbed.Server, name string, groups ...string) *phone {
	t.Helper()
	return dial(t, s, name, client.Dialer{}, client.Config{}).enrol(groups...)
}

func (p *phone) enrol(groups ...string) *phone {
	p.t.Helper()
	p.Register()
	p.ok(client.ForRegistration)
	if len(groups) > 0 {
		p.Affiliate(ids(groups...))
		p.ok(client.ForAffiliation)
	}
	return p
}

func expect[E client.Event](p *phone, match func(E) bool) E {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), testbed.Patience)
	defer cancel()
	e, err := client.Wait(ctx, &p.inbox, match)
	if err != nil {
		p.t.Fatalf("%s got no such %T: %v", p.User(), e, err)
	}
	return e
}

func (p *phone) ok(purpose client.Purpose) {
	p.t.Helper()
	if r := expect(p, client.Final(purpose)); !r.OK() {
		p.t.Fatalf("the %s of %s got %d %s", purpose, p.User(), r.Status, r.Header("Warning"))
	}
}

// A party is a phone in an established call.
type party struct {
	*phone
	call *client.Call
}

// call sets a call up, and returns the caller and then the others.
func (p *phone) call(o client.CallOptions, others ...*phone) (parties []party) {
	p.t.Helper()
	_, err := p.Call(o)
	must(p.t, err)
	p.ok(client.ForCall)
	for _, each := range append([]*phone{p}, others...) {
		parties = append(parties, party{each, expect[client.Established](each, nil).Call})
	}
	return parties
}

// speak takes the floor if the call has one, and checks that each listener gets every frame.
func (p party) speak(listeners ...party) {
	p.t.Helper()
	var frames [][]byte
	for range 5 {
		frames = append(frames, bytes.Repeat([]byte(rand.Text()[:16]), 10))
	}
	floored := p.call.FloorState() != client.NoFloor
	if floored && p.call.FloorState() != client.HasPermission {
		p.call.Press(0)
	}
	p.call.Talk(client.Burst{Frames: frames})
	for _, l := range listeners {
		for _, frame := range frames {
			expect(l.phone, func(s client.Speech) bool { return bytes.Equal(s.Payload, frame) })
		}
	}
}

// release gives up the floor, and waits until the server has taken it back.
func (p party) release() {
	p.t.Helper()
	p.call.Release()
	p.await(client.NoPermission)
}

func (p party) await(state client.FloorState) {
	p.t.Helper()
	testbed.Eventually(p.t, func() error { return differ("the floor of "+string(p.User()), p.call.FloorState(), state) })
}

// hangUp checks that the server knows the dialog.
func (p party) hangUp() {
	p.t.Helper()
	p.call.HangUp()
	if !expect[client.HungUp](p.phone, nil).Answered {
		p.t.Fatalf("the BYE of %s got no answer", p.User())
	}
}

func (p party) ended() client.Ended {
	p.t.Helper()
	return expect(p.phone, func(e client.Ended) bool { return e.Call == p.call })
}
