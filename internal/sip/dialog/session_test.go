package dialog_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestPeerRefreshesAndThenStops(t *testing.T) {
	b := newBench(t)
	b.send("INVITE", "offer", "k: timer", "x: 60")
	refusal := b.expect(422)
	equal(t, header.Get(refusal, "Min-SE"), "90")
	b.ack(refusal, "")

	ok := b.establish("Supported: timer", "Session-Expires: 120")
	equal(t, header.Get(ok, "Session-Expires")+" "+header.Get(ok, "Require"), "120;refresher=uac timer")
	b.silence(time.Minute)
	b.send("UPDATE", "", "Supported: timer", "Session-Expires: 120;refresher=uac")
	b.expect(200)
	b.silence(88 * time.Second)
	b.serve("BYE")
	b.heard("ended expired")
}

func TestWeRefreshAfter422(t *testing.T) {
	b := newBench(t)
	b.reply(b.dial(), 422, "", "Min-SE: 3600")
	b.expectRequest("ACK")
	invite := b.expectRequest("INVITE")
	equal(t, header.Get(invite, "Session-Expires")+" "+header.Get(invite, "Min-SE"), "3600 3600")
	b.reply(invite, 200, "answer", "Session-Expires: 3600;refresher=uac", "Allow: INVITE, UPDATE")
	equal(t, b.expectRequest("ACK").CSeq().SeqNo, 2)
	b.silence(30 * time.Minute)
	equal(t, header.Get(b.serve("UPDATE", "Session-Expires: 3600;refresher=uac"), "Session-Expires"), "3600;refresher=uac")

	start := b.clock.Elapsed()
	for b.await(); b.inbox[0].CSeq().MethodName == "UPDATE"; b.await() {
		b.reply(b.expectRequest("UPDATE"), 403, "")
	}
	equal(t, b.clock.Elapsed()-start, time.Hour)
	b.serve("BYE")
	b.heard("answered, ended expired")
}

func TestPeerWithNoTimerStaysUntilItVanishes(t *testing.T) {
	b := newBench(t)
	equal(t, header.Has(b.establish(), "Require"), false)
	for _, status := range []int{200, 488, 488, 200} {
		b.silence(15 * time.Minute)
		refresh := b.expectRequest("INVITE")
		equal(t, string(refresh.Body()), "same")
		b.reply(refresh, status, "")
		b.expectRequest("ACK")
	}
	b.heard("")
	b.skip(15*time.Minute + 32*time.Second)
	b.heard("ended gone")
}

// crash kills the agent's host, and returns the state as it comes back from a store.
func (b *bench) crash(saved dialog.State) (s dialog.State) {
	b.agent.Close()
	host := b.net.Host(b.to.Addr())
	equal(b.t, host.Clock().Pending(), 0)
	host.Crash()
	equal(b.t, json.Unmarshal(must(json.Marshal(saved)), &s), nil)
	return s
}

func TestDialogMovesToAnotherNodeFromAStaleState(t *testing.T) {
	b := newBench(t)
	b.establish()
	stale, last := b.leg.saved, uint32(0)
	for range 100 {
		b.do(func(d *dialog.Dialog) { equal(t, d.Info(none, nil), nil) })
		last = b.serve("INFO").CSeq().SeqNo
	}
	equal(t, b.leg.saved.LocalSeq, 64)

	for range 2 { // the save after the first restoration is missed too
		s := b.crash(stale)
		b.silence(time.Second)
		b.start(otherAddr)
		s.Flow = b.stack.Flow(peerAddr)
		must(b.agent.Restore(s, b.bind))
		if _, err := b.agent.Restore(s, b.bind); err == nil {
			t.Fatal("one dialog was restored twice")
		}
		b.clock.Run(0)
		b.change(new("moved"))
		invite := b.serve("INVITE")
		b.expectRequest("ACK")
		equal(t, header.Get(invite, "Contact"), "<sip:127.0.0.3:5060>")
		equal(t, header.Get(invite, "From"), b.remote)
		equal(t, invite.CSeq().SeqNo > last, true)
		last = invite.CSeq().SeqNo
	}
	b.hangUp()
	b.heard("changed 200, ended remote")
}

func TestRestoredDialogAsksBeforeItExpires(t *testing.T) {
	b := newBench(t)
	b.establish("Supported: timer", "Session-Expires: 120", "Allow: UPDATE")
	s := b.crash(b.leg.saved)
	equal(t, s.Session.Deadline, epoch.Add(2*time.Minute))
	b.silence(3 * time.Minute)
	b.start(agentAddr)
	must(b.agent.Restore(s, b.bind))
	b.serve("UPDATE", "Session-Expires: 120;refresher=uas")
	b.silence(88 * time.Second)
	b.serve("BYE")
	b.heard("ended expired")

	if _, err := b.agent.Restore(dialog.State{}, b.bind); err == nil {
		t.Fatal("an empty state was restored")
	}
}
