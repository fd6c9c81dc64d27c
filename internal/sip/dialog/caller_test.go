package dialog_test

import (
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestEachAnswerGetsItsOwnAck(t *testing.T) {
	b := newBench(t)
	invite := b.dial()
	b.reply(invite, 180, "")
	b.reply(invite, 200, "answer", "Record-Route: <sip:127.0.0.4;lr>, <sip:127.0.0.5;lr>")
	ack := b.expectRequest("ACK")
	equal(t, strings.Join(header.List(ack, "Route"), " "), "<sip:127.0.0.5;lr> <sip:127.0.0.4;lr>")

	b.tag = "fork"
	b.reply(invite, 200, "answer", "Contact: <sip:fork@127.0.0.9>")
	for _, req := range []*sip.Request{b.expectRequest("ACK"), b.serve("BYE")} {
		equal(t, req.Recipient.User, "fork")
		equal(t, header.Get(req, "To"), "<sip:bob@127.0.0.2>;tag=fork")
	}
	b.reply(invite, 200, "answer")
	equal(t, b.expectRequest("ACK").Recipient.User, "fork")

	b.tag = "bob"
	b.reply(invite, 200, "answer")
	equal(t, b.expectRequest("ACK").String(), ack.String())
	b.hangUp()
	b.heard("180, answered, ended remote")
}

func TestAnswerCrossesOurCancel(t *testing.T) {
	b := newBench(t)
	invite := b.dial()
	b.end()
	b.silence(0) // no CANCEL before a provisional response
	b.reply(invite, 180, "")
	equal(t, header.Get(b.serve("CANCEL"), "Reason"), "SIP;cause=200")
	b.reply(invite, 200, "answer")
	b.expectRequest("ACK")
	b.heard("ended local")
	b.serve("BYE")
	b.heard("done true")
}

func TestEndlessRingingIsGivenUp(t *testing.T) {
	b := newBench(t, func(b *bench) { b.cfg.RingTimeout = 45 * time.Second })
	invite := b.dial()
	b.reply(invite, 180, "")
	b.silence(45 * time.Second)
	b.expectRequest("CANCEL")
	b.heard("180, ended no-answer")
}

func TestInviteFails(t *testing.T) {
	b := newBench(t)
	b.reply(b.dial(), 486, "")
	b.expectRequest("ACK")
	b.heard("ended refused")

	b.dial()
	b.skip(32 * time.Second)
	b.heard("ended refused")
}

func TestEndBeforeTheInviteSendsNothing(t *testing.T) {
	b := newBench(t)
	must(b.agent.Invite(b.request(), func(d *dialog.Dialog) dialog.Handler {
		d.End(none, nil)
		return b.bind(d)
	}))
	b.silence(time.Minute)
	b.heard("ended local")
}

func TestReliableResponsesAreAcknowledgedOnceAndInOrder(t *testing.T) {
	b := newBench(t)
	invite := b.dial()
	b.reply(invite, 183, "answer", "Require: 100rel", "RSeq: 7")
	equal(t, header.Get(b.serve("PRACK"), "RAck"), "7 1 INVITE")
	b.reply(invite, 183, "answer", "Require: 100rel", "RSeq: 7")
	b.reply(invite, 182, "", "Require: 100rel", "RSeq: 9")
	b.reply(invite, 180, "", "Require: 100rel", "RSeq: 8")
	equal(t, header.Get(b.serve("PRACK"), "RAck"), "8 1 INVITE")

	b.send("UPDATE", "early offer")
	b.do(func(*dialog.Dialog) { b.leg.modification.Accept(sdp("answer"), nil) })
	b.expect(200)

	b.reply(invite, 200, "")
	equal(t, b.expectRequest("ACK").CSeq().SeqNo, 1)
	b.heard("183, 180, modify UPDATE, answered")
	b.end()
	equal(t, b.serve("BYE").CSeq().SeqNo, 4)
}

func TestRequestThatOvertakesTheAnswerIsToBeRetried(t *testing.T) {
	b := newBench(t)
	invite := b.dial()
	b.send("INFO", "hello")
	equal(t, header.Has(b.expect(500), "Retry-After"), true)
	b.reply(invite, 603, "")
}
