package dialog_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestUnacknowledgedAnswerIsRepeatedAndThenEnded(t *testing.T) {
	b := newBench(t)
	b.ring()
	ok := b.accept()
	b.skip(32 * time.Second)
	equal(t, fmt.Sprint(b.times[1:]), "[0s 500ms 1.5s 3.5s 7.5s 11.5s 15.5s 19.5s 23.5s 27.5s 31.5s 32s]")
	bye := b.expectRequest("BYE")
	b.heard("ended no-ack")

	b.ack(ok, "") // too late
	b.reply(bye, 200, "")
	b.ack(ok, "")
	b.silence(time.Hour)
	b.heard("")
}

func TestByeWaitsForTheAck(t *testing.T) {
	b := newBench(t)
	b.ring()
	ok := b.accept()
	b.end()
	b.heard("ended local")
	b.silence(400 * time.Millisecond)
	b.ack(ok, "")
	equal(t, header.Get(b.serve("BYE"), "Reason"), "SIP;cause=200")
	b.heard("done true")
	b.end()
	b.heard("done true")
}

func TestUnansweredByeIsReported(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.end()
	b.skip(32 * time.Second)
	b.heard("ended local, done false")
}

func TestByesCross(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.end()
	bye := b.expectRequest("BYE")
	b.hangUp()
	b.reply(bye, 481, "")
	b.heard("ended local, done true")
}

func TestAnswerComesInTheAck(t *testing.T) {
	b := newBench(t)
	b.send("INVITE", "")
	b.expect(100)
	b.ack(b.accept(), "late")
	b.heard("confirmed late")
	b.hangUp()
}

func TestUnansweredInviteEnds(t *testing.T) {
	for name, tc := range map[string]struct {
		act    func(*bench, *sip.Request)
		status int
		heard  string
	}{
		"CANCEL": {func(b *bench, invite *sip.Request) { b.cancel(invite); b.expect(200) }, 487, "ended cancelled"},
		"End":    {func(b *bench, _ *sip.Request) { b.end() }, 480, "ended local, done true"},
		"Reject": {func(b *bench, _ *sip.Request) { b.do(func(d *dialog.Dialog) { d.Reject(486, none) }) }, 486, "ended local"},
		"BYE":    {func(b *bench, _ *sip.Request) { b.send("BYE", "") }, 487, "ended remote"},
		"time":   {func(b *bench, _ *sip.Request) { b.silence(10 * time.Minute) }, 480, "ended no-answer"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			invite := b.ring()
			b.do(func(d *dialog.Dialog) { d.Progress(180, none) })
			b.expect(180)
			tc.act(b, invite)
			equal(t, header.Get(b.expect(tc.status), "To"), b.remote)
			b.do(func(d *dialog.Dialog) { equal(t, d.Accept(none), false) })
			b.heard(tc.heard)
		})
	}
}

func TestCancelOvertakesAcceptInTheMailbox(t *testing.T) {
	b := newBench(t)
	invite := b.ring()
	b.do(func(d *dialog.Dialog) {
		b.cancel(invite) // arrives while this function runs
		equal(t, d.Accept(none), false)
	})
	b.expect(200)
	b.ack(b.expect(487), "")
	b.silence(time.Minute)
	b.heard("ended cancelled")
}

func TestCancelAfterTheAnswerChangesNothing(t *testing.T) {
	b := newBench(t)
	invite := b.ring()
	ok := b.accept()
	b.cancel(invite)
	equal(t, b.expect(200).CSeq().MethodName, sip.CANCEL)
	b.ack(ok, "")
	b.hangUp()
	b.heard("confirmed, ended remote")
}

func TestOwnerHoldsTheAnswerToBye(t *testing.T) {
	for _, status := range []int{200, 500} {
		b := newBench(t)
		b.establish()
		b.leg.holdBye = true
		b.send("BYE", "")
		b.heard("ended remote")
		b.silence(2 * time.Second)
		if status == 500 {
			b.silence(26 * time.Second)
		}
		equal(t, b.leg.bye.Respond(200, none), status == 200)
		b.expect(status)
	}
}

func TestReliableProgressHoldsBackTheAnswer(t *testing.T) {
	b := newBench(t)
	b.ring("Require: 100rel")
	b.do(func(d *dialog.Dialog) {
		d.Progress(180, none)
		d.Progress(183, sdp("answer"))
	})
	first := header.Get(b.expect(180), "RSeq")
	b.silence(500 * time.Millisecond)
	b.expect(180)
	b.send("PRACK", "", "RAck: "+first+" 2 INVITE")
	b.expect(481)
	b.send("PRACK", "", "RAck: "+first+" 1 INVITE")
	b.expect(200)
	second := header.Get(b.expect(183), "RSeq")
	b.do(func(d *dialog.Dialog) { d.Accept(none) })
	b.silence(0)
	b.send("PRACK", "", "RAck: "+second+" 1 INVITE")
	equal(t, b.expect(200).CSeq().MethodName, sip.PRACK)
	b.ack(b.expect(200), "")
	b.heard("confirmed")
	b.hangUp()
}

func TestMissingPrackFailsTheInvite(t *testing.T) {
	b := newBench(t)
	b.ring("Require: 100rel")
	b.do(func(d *dialog.Dialog) { d.Progress(180, none) })
	b.skip(32 * time.Second)
	b.expect(504)
	b.heard("ended no-ack")
}

func TestRouteSet(t *testing.T) {
	for _, tc := range []struct{ recorded, uri, route string }{
		{"<sip:a@127.0.0.4;lr>;x=1, <sip:127.0.0.5;lr>", "sip:bob@127.0.0.9", "<sip:a@127.0.0.4;lr>;x=1 <sip:127.0.0.5;lr>"},
		{"<sip:127.0.0.4>, <sip:127.0.0.5;lr>", "sip:127.0.0.4", "<sip:127.0.0.5;lr> <sip:bob@127.0.0.9>"},
	} {
		b := newBench(t)
		equal(t, header.Get(b.establish("Record-Route: "+tc.recorded), "Record-Route"), tc.recorded)
		b.end()
		bye := b.serve("BYE")
		equal(t, bye.Recipient.String(), tc.uri)
		equal(t, strings.Join(header.List(bye, "Route"), " "), tc.route)
	}
}

func TestPanicEndsOnlyItsDialog(t *testing.T) {
	b := newBench(t)
	b.establish()
	first, firstLeg := *b.peer, b.leg
	b.callID, b.remote = "second", "<sip:alice@127.0.0.1>"
	b.establish()
	b.send("INFO", "panic")
	b.expect(500)
	b.serve("BYE")
	b.heard("ended panic")
	equal(t, b.panics, 1)

	b.panics, b.callID, b.remote, b.leg = 0, first.callID, first.remote, firstLeg
	b.send("INFO", "hello")
	b.expect(200)
	b.hangUp()
	b.heard("info hello, ended remote")
}

func TestEstablishedDialogLetsGoOfTheInvite(t *testing.T) {
	var invite weak.Pointer[sip.Request]
	b := newBench(t, func(b *bench) {
		b.cfg.OnInvite = func(d *dialog.Dialog, req *sip.Request) dialog.Handler {
			invite = weak.Make(req)
			return b.bind(d)
		}
	})
	b.establish()
	b.silence(time.Minute)
	runtime.GC()
	equal(t, invite.Value(), nil)
	b.hangUp()
}
