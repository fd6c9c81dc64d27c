package dialog_test

import (
	"crypto/rand"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A node is an agent on real sockets and real time.
type node struct {
	*dialog.Agent
	flow    transport.Flow // that leads to it
	endings chan dialog.Cause
}

// A talker accepts one change of the session, and then hangs up.
type talker struct {
	dialog.Defaults
	d        *dialog.Dialog
	endings  chan<- dialog.Cause
	answered func(*dialog.Dialog)
}

func (h talker) Answered(*sip.Response) { h.answered(h.d) }
func (h talker) Ended(e dialog.Ending)  { h.endings <- e.Cause }

func (h talker) Modify(m *dialog.Modification) {
	m.Accept(sdp("answer"), func(*sip.Request) { h.d.End(none, nil) })
}

func listen(t *testing.T, protocol transport.Protocol, accepted func(*dialog.Dialog)) *node {
	stack := must(transport.Listen(transport.Config{Listeners: []transport.Listener{{Protocol: protocol, Addr: netip.MustParseAddrPort("127.0.0.1:0")}}}))
	n := &node{flow: transport.Flow{Protocol: protocol, Remote: stack.Listeners()[0].Addr}, endings: make(chan dialog.Cause, 100)}
	n.Agent = must(dialog.New(dialog.Config{
		Network: stack, Clock: clock.Real{}, Random: rand.Reader,
		OnPanic: func(p mailbox.Panic) { t.Errorf("%v\n%s", p.Value, p.Stack) },
		OnInvite: func(d *dialog.Dialog, _ *sip.Request) dialog.Handler {
			d.Progress(180, none)
			d.Accept(sdp("v=0\r\n"))
			accepted(d)
			return talker{d: d, endings: n.endings}
		},
	}))
	stack.Serve(n)
	t.Cleanup(func() {
		n.Close()
		equal(t, stack.Close(), nil)
	})
	return n
}

func (n *node) call(to transport.Flow, answered func(*dialog.Dialog)) {
	r := dialog.Request{Flow: to, URI: "sip:bob@127.0.0.1", From: header.Address{URI: "sip:alice@127.0.0.1"}, Content: sdp("v=0\r\n")}
	must(n.Invite(r, func(d *dialog.Dialog) dialog.Handler {
		return talker{d: d, endings: n.endings, answered: answered}
	}))
}

// settles waits until so many dialogs have ended for the cause, and nothing is left.
func (n *node) settles(t *testing.T, calls int, cause dialog.Cause) {
	t.Helper()
	limit := time.After(time.Minute)
	for calls > 0 || n.Counts() != (dialog.Counts{}) {
		select {
		case got := <-n.endings:
			equal(t, got, cause)
			calls--
		case <-time.After(10 * time.Millisecond):
		case <-limit:
			t.Fatalf("%d dialogs have not ended: %+v", calls, n.Counts())
		}
	}
}

func TestCallsOnRealSockets(t *testing.T) {
	const calls = 20
	for _, protocol := range []transport.Protocol{transport.UDP, transport.TCP} {
		t.Run(string(protocol), func(t *testing.T) {
			caller := listen(t, protocol, nil)
			callee := listen(t, protocol, func(d *dialog.Dialog) {
				if err := d.Change(dialog.Change{Build: func() (dialog.Content, bool) { return sdp("offer"), true }}); err != nil {
					t.Error(err)
				}
			})
			for range calls {
				caller.call(callee.flow, func(*dialog.Dialog) {})
			}
			caller.settles(t, calls, dialog.Local)
			callee.settles(t, calls, dialog.Remote)
		})
	}
}
