package dialog

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// statusFlowFailed is an edge proxy's word that its flow to the device is gone (RFC 5626 11.5).
const statusFlowFailed = 430

// A transaction is a request of ours. To a device, it may take several attempts, each of which is a client
// transaction on one flow. It belongs to the mailbox of its usage.
type transaction struct {
	usage *usage
	req   *sip.Request // of the newest attempt; cleared by the final response
	on    func(*sip.Response)
	// intercept, if set, stands between each attempt and the mailbox.
	intercept func(toMailbox func(*sip.Response)) func(*sip.Response)
	// fromPeer, if set, tells the peer's own 408 from a timeout.
	fromPeer func(*sip.Response) bool

	attempt int                // counts them, so that a response to an earlier one is known
	tx      transport.ClientTx // of the attempt; nil while the request waits for a flow, and after the final response
	at      Location           // where the attempt went, for a device
	// retry runs while it waits. deadline is set when it first waits, and stopped by the device's response or move.
	retry, deadline *Timer

	proceeding bool         // set for good by a provisional response
	responded  int          // the last attempt that has had one
	arrived    bool         // set for good by one that only the peer itself can have sent
	cancelled  bool         // set for good by cancel
	reason     []sip.Header // set with it, for the CANCEL
}

// undelivered reports a request that was lost on its way, and so may be sent again.
func undelivered(res *sip.Response) bool {
	return transport.IsUndelivered(res) || res.StatusCode == statusFlowFailed
}

// missed reports a request that the peer has not had, as far as anyone can tell.
func missed(res *sip.Response) bool {
	return undelivered(res) || res.StatusCode == sip.StatusRequestTimeout
}

// neverReachedPeer is missed, but for a 408 by which the peer itself refuses the request.
func (t *transaction) neverReachedPeer(res *sip.Response) bool {
	declined := res.StatusCode == sip.StatusRequestTimeout && t.fromPeer != nil && t.fromPeer(res)
	return missed(res) && !declined
}

// peerResponded reports a provisional response of the peer's own. A proxy sends 100 for anyone.
func (t *transaction) peerResponded() bool { return t.arrived || t.proceeding && !t.proxied() }

// rings reports that the peer has had the request, and has responded where it was last sent.
func (t *transaction) rings() bool { return t.arrived && t.responded == t.attempt }

func (t *transaction) proxied() bool { return t.at.BehindPeer || len(t.at.Routes) > 0 }

// send starts a transaction, whose responses reach on in the mailbox.
func (u *usage) send(req *sip.Request, on func(*sip.Response)) *transaction {
	t := &transaction{usage: u, req: req, on: on}
	t.begin()
	return t
}

// ask is send for a request whose provisional responses do not matter.
func (u *usage) ask(req *sip.Request, done func(*sip.Response)) {
	u.send(req, func(res *sip.Response) {
		if done != nil && !res.IsProvisional() {
			done(res)
		}
	})
}

func (t *transaction) begin() {
	t.usage.open = append(t.usage.open, t)
	t.start()
}

func (t *transaction) start() {
	u := t.usage
	t.attempt++
	t.at = u.location
	attempt := t.attempt
	receive := u.inMailbox(func(res *sip.Response) {
		if attempt == t.attempt {
			t.receive(res)
		}
	})
	if t.intercept != nil {
		receive = t.intercept(receive)
	}
	if u.canSend() {
		t.tx = u.agent.cfg.Network.Request(u.path.Flow, t.req, receive)
	} else {
		receive(transport.Undelivered(t.req))
	}
}

// inMailbox passes a transaction's responses to on. Only the first final response is sure to reach it:
// the others are as many as the peer likes.
func (u *usage) inMailbox(on func(*sip.Response)) func(*sip.Response) {
	final := false
	return func(res *sip.Response) {
		deliver := u.agent.whileOpen(func() { on(res) })
		if final || res.IsProvisional() {
			u.box.Offer(maxBacklog, deliver)
			return
		}
		final = true
		u.box.Post(deliver)
	}
}

func (t *transaction) receive(res *sip.Response) {
	u := t.usage
	switch {
	case t.req == nil: // a repeated 2xx
		t.on(res)
		return
	case undelivered(res):
		t.tx = nil
		t.reroute(res)
		return
	case t.neverReachedPeer(res), res.StatusCode == sip.StatusRequestTerminated: // either may be made up
	case res.StatusCode == sip.StatusTrying && t.proxied(): // The request is on its way, but the device has said nothing.
		t.stopWaiting()
		u.role.reached()
	default:
		t.stopWaiting()
		u.hear()
	}
	if res.IsProvisional() {
		t.proceeding, t.responded = true, t.attempt
		t.arrived = t.arrived || res.StatusCode != sip.StatusTrying
		t.on(res)
	} else {
		t.finish(res)
	}
}

func (t *transaction) stopWaiting() {
	t.deadline.Stop()
	t.deadline = nil
}

// hear takes a sign of life from the peer.
func (u *usage) hear() {
	if u.device != nil {
		u.role.reached()
		u.device.Heard()
	}
}

// reroute looks for another way to send a request that was not delivered. For a device it waits for one.
func (t *transaction) reroute(res *sip.Response) {
	u := t.usage
	if moved := u.follow(); moved { // which has sent it again
		return
	}
	if !t.at.SameWay(u.location) {
		t.sendAgain()
		return
	}
	if transport.IsUndelivered(res) && u.path.Flow.Conn != 0 && u.agent.trusts(u.path.Flow) && !u.isDirectDevice() {
		u.Move(u.path.redialled())
		t.sendAgain()
		return
	}
	if u.device == nil {
		t.finish(res)
		return
	}
	u.device.Undelivered(u.location)
	u.role.unreachable()
	if t.req.Method == sip.BYE || t.cancelled && !t.proceeding {
		t.finish(res)
		return
	}
	if t.deadline == nil {
		t.deadline = u.After(transactionTimeout, func() { t.giveUp(sip.StatusRequestTimeout) })
	}
	if u.location.BehindPeer || u.path.Flow.Conn == 0 { // such a flow can come back without a word
		t.retry = u.After(t2, t.sendAgain)
	}
}

// sendAgain moves an open request to the usage's present path.
func (t *transaction) sendAgain() {
	u := t.usage
	if t.req == nil {
		return
	}
	if t.cancelled { // Sent again, the INVITE could open a microphone for a call that is over.
		mayRing := t.proceeding
		if t.tx != nil { // RFC 3261 9.1 waits for a provisional response, but that may have been lost with the old flow.
			mayRing = t.at.Flow != u.location.Flow
		}
		if mayRing && u.canSend() {
			u.agent.cfg.Network.Request(u.path.Flow, u.path.cancel(t.req, t.reason), func(*sip.Response) {})
		}
		if t.tx == nil { // An attempt that is still open may yet be answered, and must then be ended.
			t.giveUp(sip.StatusRequestTerminated)
		}
		return
	}
	t.stop()
	t.req = u.readdress(t.req)
	t.start()
}

// readdress returns a request as it would be built now. The branch stays, so that a device which has had it
// already can tell. A proxy would take that for a retransmission and not pass it on, so it gets a new one.
func (u *usage) readdress(old *sip.Request) *sip.Request {
	req := u.path.address(old.Method)
	for _, h := range old.Headers() {
		switch {
		case header.Is(h, "Route"), header.Is(h, "Via") && len(u.path.Routes) > 0:
		case header.Is(h, "Contact"):
			req.AppendHeader(u.contact())
		default:
			req.AppendHeader(h)
		}
	}
	req.SetBody(old.Body())
	return req
}

// cancel sends CANCEL for an INVITE, as soon as that can be done.
func (t *transaction) cancel(reason ...sip.Header) {
	if t.req == nil || t.cancelled {
		return
	}
	t.cancelled, t.reason = true, reason
	switch {
	case t.tx != nil:
		t.tx.Cancel(reason...)
	case !t.proceeding: // nobody has seen it
		t.giveUp(sip.StatusRequestTerminated)
	}
}

// stop ends the present attempt, or the wait for the next.
func (t *transaction) stop() {
	t.retry.Stop()
	if t.tx != nil {
		t.tx.Abandon()
		t.tx = nil
	}
}

// giveUp ends the request with a made-up response, which comes as any other does: not on the caller's stack.
func (t *transaction) giveUp(status int) {
	t.stop()
	t.attempt++
	res := transport.Response(t.req, status, "")
	t.close()
	t.usage.Post(func() { t.report(res) })
}

func (t *transaction) finish(res *sip.Response) {
	t.close()
	t.report(res)
}

func (t *transaction) close() {
	u := t.usage
	t.retry.Stop()
	t.deadline.Stop()
	t.req, t.tx = nil, nil
	u.open = slices.DeleteFunc(u.open, func(other *transaction) bool { return other == t })
}

func (t *transaction) report(res *sip.Response) {
	if u := t.usage; u.device != nil && t.neverReachedPeer(res) {
		u.device.Missed(t.at)
	}
	t.on(res)
}
