package dialog

import (
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// An offer is the peer's first INVITE, until its final response.
type offer struct {
	*received
	terms      Session         // what our 2xx will say of the session timer
	last       *sip.Response   // the newest provisional response that Progress has sent
	rseq       uint32          // of the newest reliable response; 0 before the first
	reliable   []*sip.Response // each from Progress until its PRACK; only the first is in flight
	repeat     *repeater       // of that one, until its PRACK or the final response
	negotiated bool            // set for good by the PRACK of a response with a body
	held       *Content        // the 2xx, from an Accept that must wait for a PRACK (RFC 3262 3)
}

// unacked is a 2xx to an INVITE that is being sent again and again (RFC 3261 13.3.1.4).
type unacked struct {
	*received
	response *sip.Response
	repeat   *repeater
	onAck    func(*sip.Request)
}

// invited opens a dialog for a new INVITE.
func (a *Agent) invited(r *received) {
	p, err := a.serverPath(r)
	if err != nil {
		a.badRequest(r, err)
		return
	}
	t, ok := a.negotiateTimer(r)
	if !ok {
		return
	}
	d := &Dialog{handler: Defaults{}, phase: offered, offer: &offer{received: r, terms: t}}
	d.learnMethods(r)
	err = a.open(&d.usage, d, p, nil, func() {
		a.respond(r, sip.StatusTrying, Content{})
		r.tx.OnCancel(func() { d.Post(d.cancelled) })
		d.deadline = d.After(answerTimeout, func() {
			d.end(Ending{Cause: NoAnswer}, sip.StatusTemporarilyUnavailable, Content{})
		})
		d.bind(a.cfg.OnInvite(d, r.Request))
	})
	if err != nil {
		a.retryLater(r)
	}
}

func (d *Dialog) cancelled() {
	if d.phase == offered {
		d.conclude(Ending{Cause: Cancelled})
		d.refuse(sip.StatusRequestTerminated, Content{}) // for any copy of the INVITE that is still open
	}
}

func (d *Dialog) refuse(status int, c Content) {
	d.sayNo(d.offer.received, status, c)
	d.finish(true)
}

func (d *Dialog) dropOffer() {
	if d.offer != nil {
		d.offer.repeat.stop()
		d.offer = nil
	}
}

// Progress sends a response from 101 to 199 to the peer's INVITE, reliably if the INVITE requires that.
// It does nothing after Accept or the end, or while 16 reliable responses wait.
func (d *Dialog) Progress(status int, c Content) {
	o := d.offer
	if o == nil || o.held != nil || len(o.reliable) >= maxQueued {
		return
	}
	c = c.with(d.contact())
	if !header.HasToken(o, "Require", "100rel") {
		o.last = o.response(status, d.path.LocalTag, c)
		o.tx.Respond(o.last)
		return
	}
	if o.rseq == 0 {
		o.rseq = uint32(d.agent.between(1, 1<<30))
	}
	o.rseq++
	c = c.with(sip.NewHeader("Require", "100rel"), sip.NewHeader("RSeq", strconv.Itoa(int(o.rseq))))
	o.reliable = append(o.reliable, o.response(status, d.path.LocalTag, c))
	if len(o.reliable) == 1 {
		d.sendReliably()
	}
}

// sendReliably sends the first waiting provisional response until its PRACK comes (RFC 3262 3).
func (d *Dialog) sendReliably() {
	o := d.offer
	d.rack = rack{uint64(o.rseq) + 1 - uint64(len(o.reliable)), uint64(o.seq)}
	o.last = o.reliable[0]
	o.tx.Respond(o.last)
	o.repeat = d.repeat(o.received, o.reliable[0], transactionTimeout, func() {
		d.end(Ending{Cause: NoAck}, sip.StatusGatewayTimeout, Content{})
	})
}

// A rack is the RSeq and the CSeq that a PRACK names (RFC 3262 7.2). The zero rack names no response.
type rack struct{ rseq, cseq uint64 }

func parseRAck(value string) rack {
	fields := strings.Fields(value)
	if len(fields) != 3 || fields[2] != string(sip.INVITE) {
		return rack{}
	}
	rseq, errRSeq := strconv.ParseUint(fields[0], 10, 32)
	seq, errSeq := strconv.ParseUint(fields[1], 10, 32)
	if errRSeq != nil || errSeq != nil {
		return rack{}
	}
	return rack{rseq, seq}
}

func (d *Dialog) prackReceived(r *received) {
	if d.rack == (rack{}) || parseRAck(header.Get(r, "RAck")) != d.rack {
		d.agent.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
		return
	}
	d.rack = rack{}
	if len(r.Body()) > 0 && !d.over && d.inbound == nil {
		d.inbound = &Modification{Request: r.Request, dialog: d, received: r}
		defer d.present()
	} else {
		d.agent.respond(r, sip.StatusOK, Content{})
	}
	o := d.offer
	if o == nil {
		return
	}
	o.repeat.stop()
	o.negotiated = o.negotiated || len(o.reliable[0].Body()) > 0
	o.reliable = o.reliable[1:]
	if o.held != nil {
		d.sendAcceptance(*o.held)
	} else if len(o.reliable) > 0 {
		d.sendReliably()
	}
}

// Accept answers the peer's INVITE with 200. It reports false if that is no longer possible, as after
// a CANCEL; Ended then says why. Call SetContact first.
func (d *Dialog) Accept(c Content) bool {
	o := d.offer
	if o == nil || o.held != nil {
		return false
	}
	if len(o.reliable) > 0 && len(o.reliable[0].Body()) > 0 { // RFC 3262 3
		o.held = &c
		return true
	}
	return d.sendAcceptance(c)
}

func (d *Dialog) sendAcceptance(c Content) bool {
	o := d.offer
	res := o.response(sip.StatusOK, d.path.LocalTag, d.introduce(o.terms.grant(c)))
	if sent := o.tx.Respond(res); !sent {
		d.cancelled()
		return false
	}
	d.dropOffer()
	d.phase = accepted
	d.awaitAck(o.received, res, func(ack *sip.Request) { d.handler.Confirmed(ack) })
	d.restartSession(o.terms)
	d.heard = d.now()
	d.watchSilence()
	return true
}

func (d *Dialog) awaitAck(r *received, res *sip.Response, onAck func(*sip.Request)) {
	d.unacked = &unacked{received: r, response: res, onAck: onAck, repeat: d.repeat(r, res, t2, func() {
		d.conclude(Ending{Cause: NoAck})
		d.bye()
	})}
}

func (d *Dialog) stopRetransmitting() {
	if d.unacked != nil {
		d.unacked.repeat.stop()
		d.unacked = nil
	}
}

func (d *Dialog) acknowledged(ack *received) {
	u := d.unacked
	if u == nil || u.seq != ack.seq {
		return
	}
	d.stopRetransmitting()
	d.phase = confirmed
	if d.over {
		d.bye()
		return
	}
	if u.onAck != nil {
		u.onAck(ack.Request)
	}
	d.present()
	d.advance()
}

// A repeater sends a response again at doubling intervals.
type repeater struct{ timer *Timer }

// repeat starts at T1, lets the interval grow to ceiling, and calls giveUp after 64*T1.
func (d *Dialog) repeat(to *received, res *sip.Response, ceiling time.Duration, giveUp func()) *repeater {
	r := &repeater{}
	var wait func(interval, left time.Duration)
	wait = func(interval, left time.Duration) {
		if interval >= left {
			r.timer = d.After(left, giveUp)
			return
		}
		r.timer = d.After(interval, func() {
			to.tx.Respond(res)
			wait(min(2*interval, ceiling), left-interval)
		})
	}
	wait(t1, transactionTimeout)
	return r
}

func (r *repeater) stop() {
	if r != nil {
		r.timer.Stop()
	}
}
