package dialog_test

import (
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A mover is a device that is wherever the test puts it.
type mover struct{ flow transport.Flow }

func (m *mover) Locate() (dialog.Location, bool) {
	return dialog.Location{Flow: m.flow, URI: "sip:bob@127.0.0.9"}, true
}
func (m *mover) Sends(f transport.Flow) bool { return f == m.flow }
func (*mover) IsAssertedForAnother(_ transport.Flow, req *sip.Request) bool {
	return header.Has(req, "P-Asserted-Identity")
}
func (*mover) Probe()                      {}
func (*mover) Heard()                      {}
func (*mover) Missed(dialog.Location)      {}
func (*mover) Undelivered(dialog.Location) {}

// newMovingBench has a device as its peer. After move, the device is the peer that is returned.
func newMovingBench(t *testing.T) (b *bench, next *peer, move func()) {
	device := &mover{}
	b = newBench(t, func(b *bench) {
		b.cfg.OnInvite = func(d *dialog.Dialog, _ *sip.Request) dialog.Handler {
			d.SetDevice(device)
			return b.bind(d)
		}
	})
	device.flow = b.stack.Flow(peerAddr)
	next = newPeer(t, b.clock, b.net, otherAddr)
	next.sent = 100
	return b, next, func() {
		device.flow, next.remote, next.seq = b.stack.Flow(otherAddr), b.remote, b.seq
		b.agent.Reached(device)
		b.clock.Run(0)
		next.inbox = nil
	}
}

func branchOf(m sip.Message) string { return m.Via().Params.GetOr("branch", "") }

func TestCancelFromANewFlow(t *testing.T) {
	b, next, move := newMovingBench(t)
	invite := b.ring()
	next.cancel(invite) // as a stranger
	next.expect(481)
	move()
	next.write(next.build("CANCEL", 1, "")) // with another branch
	next.expect(481)
	asserted := next.build("CANCEL", 1, "", "P-Asserted-Identity: <sip:carol@127.0.0.3>")
	next.skip(33 * time.Second) // until the refused CANCEL is forgotten
	asserted.ReplaceHeader(invite.Via())
	next.write(asserted)
	next.expect(481)
	b.heard("")

	next.skip(33 * time.Second)
	invite.Via().Host = otherAddr.Addr().String()
	next.cancel(invite)
	equal(t, header.ToTag(next.expect(200)), header.ToTag(next.expect(487)))
	b.heard("ended cancelled")
}

func TestCancelFromANewFlowCrossesThe200(t *testing.T) {
	b, next, move := newMovingBench(t)
	invite := b.ring()
	ok := b.accept()
	move()
	next.cancel(invite)
	equal(t, next.expect(200).CSeq().MethodName, sip.CANCEL)
	next.ack(ok, "")
	b.heard("confirmed")
}

func TestCancelOfAReinviteFromANewFlow(t *testing.T) {
	b, next, move := newMovingBench(t)
	b.establish()
	reinvite := b.ring()
	b.heard("modify INVITE")
	move()
	next.cancel(reinvite)
	next.expect(200)
	next.expect(487)
	b.do(func(d *dialog.Dialog) {
		equal(t, b.leg.modification.Accept(none, nil), false)
		equal(t, d.Established(), true)
	})
}

func TestCopyWithANewBranch(t *testing.T) {
	b, next, move := newMovingBench(t)
	b.ring()
	first := b.leg
	b.write(b.build("INVITE", 1, "offer")) // on the same flow, as from a proxy that forks
	b.ack(b.expect(482), "")

	move()
	again := next.build("INVITE", 1, "offer")
	next.write(again)
	equal(t, branchOf(next.expect(100)), branchOf(again))
	equal(t, b.leg, first)
	b.accept()
	next.expect(200) // to the first
	ok := next.expect(200)
	equal(t, branchOf(ok)+" "+string(ok.Body()), branchOf(again)+" answer")
	next.ack(ok, "")
	b.heard("confirmed")
}

func TestCopyOfAReinvite(t *testing.T) {
	b, next, move := newMovingBench(t)
	b.establish()
	reinvite := b.ring()
	b.heard("modify INVITE")
	move()
	reinvite.Via().Host = otherAddr.Addr().String()
	next.write(reinvite)
	next.expect(100)
	b.do(func(*dialog.Dialog) { equal(t, b.leg.modification.Accept(none, nil), true) })
	next.expect(200) // to the first
	next.ack(next.expect(200), "")
	b.heard("")
}
