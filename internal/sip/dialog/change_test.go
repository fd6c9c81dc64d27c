package dialog_test

import (
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestChangesGoOneAtATimeAndAreNeverStale(t *testing.T) {
	b := newBench(t)
	b.ring()
	ok := b.accept()
	body := "old"
	b.change(&body)
	b.change(&body)
	b.do(func(d *dialog.Dialog) { equal(t, d.Info(sdp("info"), nil), nil) })
	b.silence(0)
	b.ack(ok, "")
	first := b.expectRequest("INVITE")
	body = "new"
	b.reply(first, 200, "answer", "Contact: <sip:moved@127.0.0.9>")
	equal(t, b.expectRequest("ACK").Recipient.User, "moved")
	second := b.expectRequest("INVITE")
	equal(t, string(first.Body())+" "+string(second.Body()), "old new")
	b.reply(first, 200, "answer")
	equal(t, b.expectRequest("ACK").CSeq().SeqNo, first.CSeq().SeqNo)
	b.reply(second, 488, "")
	b.expectRequest("ACK")
	b.serve("INFO")
	b.heard("confirmed, changed 200, changed 488")
	b.hangUp()
}

func TestQueueIsBoundedAndDroppedAtTheEnd(t *testing.T) {
	b := newBench(t)
	b.ring()
	dropped := 0
	b.do(func(d *dialog.Dialog) {
		for range 16 {
			equal(t, d.Info(none, func(*sip.Response) { dropped++ }), nil)
		}
		equal(t, d.Info(none, nil), dialog.ErrLimit)
		d.End(none, nil)
		equal(t, d.Info(none, nil), dialog.ErrEnded)
	})
	equal(t, dropped, 16)
}

func TestGlare(t *testing.T) {
	for _, caller := range []bool{true, false} {
		b := newBench(t)
		earliest, latest := time.Duration(0), 2*time.Second
		if caller {
			earliest, latest = 2100*time.Millisecond, 4*time.Second
			b.reply(b.dial(), 200, "answer")
			b.expectRequest("ACK")
			b.heard("answered")
		} else {
			b.establish()
		}
		b.change(new("ours"))
		ours := b.expectRequest("INVITE")
		b.send("INVITE", "theirs")
		b.ack(b.expect(491), "")
		b.send("UPDATE", "theirs")
		b.expect(491)
		b.reply(ours, 491, "")
		b.expectRequest("ACK")
		if wait := b.await(); wait < earliest || wait > latest {
			t.Fatalf("caller %v tried again after %v", caller, wait)
		}
		b.serve("INVITE")
		b.expectRequest("ACK")
		b.heard("changed 200")
		b.hangUp()
	}
}

func TestPeersChange(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.send("INVITE", "", "Contact: <sip:moved@127.0.0.9>")
	b.expect(100)
	b.send("INVITE", "overlap")
	overlap := b.expect(500)
	equal(t, header.Has(overlap, "Retry-After"), true)
	b.ack(overlap, "")
	b.change(new("ours"))
	b.do(func(*dialog.Dialog) {
		b.leg.modification.Accept(sdp("offer"), func(ack *sip.Request) { b.leg.note("ack", string(ack.Body())) })
	})
	ok := b.expect(200)
	b.silence(500 * time.Millisecond)
	b.expect(200)
	b.ack(ok, "answer")
	equal(t, b.serve("INVITE").Recipient.User, "moved")
	b.expectRequest("ACK")
	b.heard("modify INVITE, ack answer, changed 200")
	b.hangUp()
}

func TestPeersChangeWaitsForTheAckThatItOvertook(t *testing.T) {
	b := newBench(t)
	b.ring()
	ok := b.accept()
	b.send("INVITE", "again")
	b.expect(100)
	b.heard("")
	b.ack(ok, "")
	b.heard("confirmed, modify INVITE")
	b.send("BYE", "")
	b.expect(487)
	b.expect(200)
}

func TestPeersChangeIsCancelledOrForgotten(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.cancel(b.send("INVITE", "again"))
	b.expect(100)
	b.expect(200)
	b.ack(b.expect(487), "")
	b.do(func(*dialog.Dialog) { equal(t, b.leg.modification.Accept(none, nil), false) })

	b.send("UPDATE", "again")
	b.silence(28 * time.Second)
	b.expect(500)
	b.hangUp()
}

func TestChangeFindsThePeerGone(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.change(new("first"))
	b.change(new("second"))
	b.reply(b.expectRequest("INVITE"), 481, "")
	b.heard("changed 481, dropped, ended gone")

	b = newBench(t)
	b.establish()
	b.change(new("first"))
	b.skip(32 * time.Second)
	b.expectRequest("BYE")
	b.heard("changed 408, ended gone")
}

func TestChangeThatRingsForEverIsCancelled(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.change(new("first"))
	invite := b.expectRequest("INVITE")
	b.reply(invite, 100, "")
	b.await()
	b.serve("CANCEL")
	b.reply(invite, 487, "")
	b.heard("changed 487")
}

func TestAnswerToChangeIsAcknowledgedAfterTheEnd(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.change(new("first"))
	invite := b.expectRequest("INVITE")
	b.hangUp()
	b.reply(invite, 200, "answer")
	b.expectRequest("ACK")
	b.heard("dropped, ended remote")
}
